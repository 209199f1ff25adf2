"""Races three exponents of Mackey-Glass against JiTCDDE's integration, with compilation left out of both times."""

import contextlib
import importlib
import importlib.util
import tempfile
import time
import warnings

import numba
import numpy as np

import qrflow

DELAY, TRANSIENT, DURATION, TOLERANCE = 17.0, 2e3, 2e5, 1e-5


@numba.njit
def field(t: float, x: np.ndarray, past: np.ndarray) -> float:
    return 0.2 * past[0] / (1 + past[0] ** 10) - 0.1 * x[0]


def by_jitcdde() -> tuple[float, np.ndarray]:
    jitcdde = importlib.import_module("jitcdde")
    past = jitcdde.y(0, jitcdde.t - DELAY)
    rival = jitcdde.jitcdde_lyap([0.2 * past / (1 + past**10) - 0.1 * jitcdde.y(0)], n_lyap=3, verbose=False)
    # Its build would read our pyproject.toml.
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        rival.compile_C()
    rival.constant_past([0.9])
    rival.set_integration_parameters(rtol=TOLERANCE)
    start = time.perf_counter()
    rival.step_on_discontinuities()
    times = np.arange(2 * DELAY, TRANSIENT + DURATION, DELAY)
    _, rates, weights = zip(*[rival.integrate(t) for t in times], strict=True)
    return time.perf_counter() - start, np.average(rates, axis=0, weights=weights * (times > TRANSIENT))


def by_qrflow() -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    found = qrflow.spectrum(field, [0.9], delays=DELAY, p=3, tol=TOLERANCE, transient=TRANSIENT, duration=DURATION)
    return time.perf_counter() - start, found.exponents


def main() -> None:
    if importlib.util.find_spec("jitcdde") is None:
        print("JiTCDDE is not installed: target/venv/bin/pip install jitcdde sympy")
        return
    warnings.simplefilter("ignore")
    rounds = [(by_jitcdde(), by_qrflow()) for _ in range(3)]
    for name, runs in zip(["JiTCDDE", "qrflow"], zip(*rounds, strict=True), strict=True):
        seconds, exponents = min(runs, key=lambda run: run[0])
        print(f"{name}: {seconds:.4f} s for {exponents.round(4)}")


if __name__ == "__main__":
    main()
