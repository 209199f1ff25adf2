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


def test_a_plain_function_keeps_to_one_thread():
    callers = set()
    qrflow.Solver(lambda t, y: callers.add(threading.get_ident()) or ring(t, y), START, p=8, workers=2).advance(0.05)
    assert callers == {threading.get_ident()}


def test_an_exception_on_a_worker_comes_out():
    @numba.njit
    def failing(t, y, limit):
        # The orbit stays at 0, so only the differences, which the workers share, leave it.
        if t > limit[0] and y[0] != 0:
            raise KeyError("beside the orbit")
        return np.sin(np.roll(y, 1)) - y

    limit = np.array([np.inf])
    solver = qrflow.Solver(failing, np.zeros(9000), p=8, workers=2, max_step=0.01, args=(limit,))
    solver.advance(0.02)
    limit[0] = 0.05
    with pytest.raises(KeyError, match="beside the orbit"):
        solver.advance(1)
    assert 0 < solver.t <= 0.05
