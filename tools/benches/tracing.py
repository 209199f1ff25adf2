"""A traced model: its start from a new process, its run against C callbacks, and its orbit against `solve_ivp`."""

import ctypes
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import qrflow
from qrflow._library import ffi, lib

SCRIPT = """import qrflow
f = qrflow.trace(lambda t, y: [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]])
qrflow.spectrum(f, [10, 10, 5], transient=0, duration=1e4)"""


def lorenz(t: float, y: Any) -> Any:
    return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


def best(*contestants: Callable[[], object]) -> np.ndarray:
    times = np.empty((5, len(contestants)))
    for k in np.ndindex(times.shape):
        start = time.perf_counter()
        contestants[k[1]]()
        times[k] = time.perf_counter() - start
    return times.min(axis=0)


def in_c(field: Any, jacobian: Any) -> None:
    handle = ffi.new("qrflow **")
    lib.qrflow_new(3, 3, ffi.NULL, handle)
    lib.qrflow_set_field(handle[0], field)
    lib.qrflow_set_matrix(handle[0], jacobian)
    lib.qrflow_set_smooth(handle[0], 1)
    assert lib.qrflow_find_spectrum(handle[0], [10, 10, 5], 0, 3e4) == 0
    lib.qrflow_free(handle[0])


def main(library: str) -> None:
    loaded, model, times = ctypes.CDLL(library), qrflow.trace(lorenz), np.linspace(0, 100, 5000)
    addresses = (ctypes.c_void_p.in_dll(loaded, name).value for name in ("c_field", "c_jacobian"))
    field, jacobian = (ffi.cast("qrflow_field_fn", address) for address in addresses)
    print(f"From a new process: {best(lambda: subprocess.run([sys.executable, '-c', SCRIPT], check=True))[0]:.2f} s")
    ours, theirs = best(
        lambda: qrflow.spectrum(model, [10, 10, 5], transient=0, duration=3e4),
        lambda: in_c(field, jacobian),
    )
    print(f"Over C callbacks: {ours / theirs:.2f}")
    ring, forcings = (
        qrflow.trace(lambda t, y, f: (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + f),
        iter(range(9)),
    )
    print(f"Tracing 50 variables: {best(lambda: qrflow.Solver(ring, np.ones(50), args=(next(forcings),)))[0]:.2f} s")

    def scipy_s(tolerance: float) -> Any:
        return solve_ivp(lorenz, (0, 100), [10, 10, 5], "DOP853", times, rtol=tolerance, atol=tolerance).y

    paths = [lambda: qrflow.trajectory(model, [10, 10, 5], times).y, lambda: scipy_s(1e-8)]
    errors = [f"{np.abs(path() - scipy_s(1e-13))[:, :250].max():.0e}" for path in paths]
    ours, theirs = best(*paths)
    print(f"5,000 samples: {theirs / ours:.0f} times solve_ivp, with errors to t = 5 of {' against '.join(errors)}")


if __name__ == "__main__":
    main(sys.argv[1])
