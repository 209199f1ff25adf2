"""The Python package on Lorenz-63: against C callbacks, and against lyapax and pynamicalsys where they are installed.

Usage: against_python.py lorenz_callbacks.so
"""

import importlib.util
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

START, MEMBERS = [10.0, 10.0, 5.0], 64
# Errors are measured over the brief run, before chaos has magnified them. The rivals take their usual RK4 step.
BRIEF, FULL, STEP = 10, 10_000, 0.01
TOLERANCES = [10 ** (-k / 2) for k in range(6, 25)]
# Takes the duration and a step or a tolerance, and returns the exponents.
Contestant = Callable[[float, float], Any]


def field(t: float, y: Any) -> Any:
    return np.array([10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]])


def jacobian(t: float, y: Any) -> Any:
    return np.array([[-10.0, 10.0, 0.0], [28 - y[2], -1.0, -y[0]], [y[1], y[0], -8 / 3]])


def filled_field(t: float, y: Any) -> Any:
    out = np.empty(3)
    out[0], out[1], out[2] = 10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]
    return out


def with_qrflow() -> Contestant:
    import numba

    import qrflow

    fun, jac = numba.njit(field), numba.njit(jacobian)
    return lambda end, tol: qrflow.spectrum(fun, START, jac=jac, transient=0, duration=end, tol=tol).exponents


def with_lyapax() -> Contestant:
    import jax

    jax.config.update("jax_enable_x64", True)
    import lyapax

    def rhs(y: Any) -> Any:
        return jax.numpy.array([10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]])

    def run(end: float, dt: float) -> Any:
        problem = lyapax.ode_problem(rhs, state0=jax.numpy.array(START), dt=dt)
        return np.array(lyapax.lyapunov_spectrum(problem, n_steps=round(end / dt), renorm_every=10).exponents)

    return run


def with_pynamicalsys() -> Contestant:
    import pynamicalsys

    system = pynamicalsys.ContinuousDynamicalSystem(model="lorenz system")

    def run(end: float, dt: float) -> Any:
        system.integrator("rk4", time_step=dt)
        return system.lyapunov(START, end, parameters=[10, 28, 8 / 3])

    return run


def best_times(*jobs: Callable[[], object], rounds: int = 5) -> Any:
    def seconds(job: Callable[[], object]) -> float:
        before = time.perf_counter()
        job()
        return time.perf_counter() - before

    return np.min([[seconds(job) for job in jobs] for _ in range(rounds)], axis=0)


def over_c(callbacks: Any, fun: Any, jac: Any) -> tuple[float, float]:
    """The time of a spectrum and of a sweep with these functions, over that with the C callbacks."""
    import qrflow
    from qrflow._arrays import pointer
    from qrflow._library import check, lib

    def call(function: Any, *arguments: Any) -> None:
        check(function(*map(pointer, arguments)))

    starts = np.add.outer(1e-3 * np.arange(MEMBERS), START)
    out, statuses = np.zeros((MEMBERS, 3)), np.zeros(MEMBERS, np.intc)
    single = (callbacks.c_field, jac and callbacks.c_jacobian, None)
    batch = (callbacks.c_fields, jac and callbacks.c_jacobians, None, 0, None)
    times = best_times(
        lambda: qrflow.spectrum(fun, START, jac=jac, transient=0, duration=FULL),
        lambda: call(lib.qrflow_spectrum, 3, 3, *single, np.array(START), 0, FULL, 1e-8, out, None, None),
        lambda: qrflow.sweep(fun, starts, np.zeros((MEMBERS, 0)), jac=jac, transient=0, duration=500),
        lambda: call(lib.qrflow_ensemble, 3, 3, MEMBERS, 0, *batch, starts.copy(), 0, 500, 1e-8, out, None, statuses),
    )
    return times[0] / times[1], times[2] / times[3]


def against_c(path: str) -> None:
    import cffi
    import numba

    from qrflow._library import ffi

    plain = cffi.FFI()
    types = {"c_field": "field", "c_jacobian": "matrix", "c_fields": "batch", "c_jacobians": "batch"}
    plain.cdef("".join(f"extern uintptr_t {name};" for name in types))
    library = plain.dlopen(path)
    casts = {name: ffi.cast(f"qrflow_{kind}_fn", getattr(library, name)) for name, kind in types.items()}
    print("| The field returns | Jacobian | A spectrum | A sweep |\n|---|---|--:|--:|")
    cases = [("`np.array([...])`", field, jacobian), ("`np.array([...])`", field, None)]
    for name, fun, jac in [*cases, ("a filled `np.empty(3)`", filled_field, None)]:
        ratios = over_c(type("Callbacks", (), casts), numba.njit(fun), jac and numba.njit(jac))
        print(f"| {name} | {'given' if jac else 'none'} | {ratios[0]:.2f} | {ratios[1]:.2f} |")


def error(run: Contestant, setting: float, finer: float) -> float:
    gap = float(np.max(np.abs(np.sort(run(BRIEF, setting)) - np.sort(run(BRIEF, finer)))))
    assert np.isfinite(gap)
    return gap


def against(name: str) -> None:
    ours, theirs = with_qrflow(), globals()["with_" + name]()
    allowed = error(theirs, STEP, STEP / 10)
    tolerance = next(tol for tol in TOLERANCES if error(ours, tol, 1e-13) <= allowed)

    def afresh(*words: object) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, __file__, *map(str, words)], check=True)

    warm = best_times(lambda: theirs(FULL, STEP), lambda: ours(FULL, tolerance), rounds=3)
    cold = best_times(afresh(name, STEP), afresh("qrflow", tolerance), rounds=2)
    print(f"| {name} | {allowed:.0e} | {warm[0] / warm[1]:.0f} | {cold[0] / cold[1]:.1f} |")


def main() -> None:
    if len(sys.argv) == 3:
        globals()["with_" + sys.argv[1]]()(FULL, float(sys.argv[2]))
        return
    against_c(sys.argv[1])
    print("\n| Library | Its error | Our speed-up, once compiled | To a first result |\n|---|--:|--:|--:|")
    for name in ("lyapax", "pynamicalsys"):
        if importlib.util.find_spec(name):
            against(name)
        else:
            print(f"| {name} | not installed | | |")


if __name__ == "__main__":
    main()
