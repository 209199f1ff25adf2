"""One run on several threads."""

import threading

import numba
import numpy as np
import pytest

import qrflow

START = 3 * np.sin(np.arange(2000.0) ** 2)


def ring(t, y):
    return (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + 8 + np.sin(y)


def test_workers_change_no_bit():
    run = {"p": 8, "transient": 0, "duration": 0.3, "tol": 1e-5}
    native = numba.njit(ring)
    alone, together = (qrflow.spectrum(native, START, workers=workers, **run) for workers in (1, 3))
    assert (alone.exponents == together.exponents).all()


def test_an_exception_on_a_worker_comes_out():
    def failing(t, y):
        if t > 0.05 and threading.get_ident() != caller:
            raise KeyError("on a worker")
        return ring(t, y)

    caller, solver = threading.get_ident(), qrflow.Solver(failing, START, p=8, workers=2)
    with pytest.raises(KeyError, match="on a worker"):
        solver.advance(1)
    assert 0 < solver.t <= 0.05
