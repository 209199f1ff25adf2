"""Races `qrflow.bvp` against SciPy's `solve_bvp` at equal error, on problems of Cash's test set."""

import math
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy.integrate import solve_bvp
from scipy.special import erf

import qrflow

ERROR = 1e-8
TOLERANCES = 10.0 ** -np.arange(0, 12)
# For y'' = p y' + q y + r on [-1, 1]: p and q, whether r makes cos(pi x) a solution, and the exact y.
PROBLEMS: dict[int, tuple[Any, bool, Any]] = {
    4: (
        lambda x, e: (-1 / e + 0 * x, (1 + e) / e + 0 * x),
        False,
        lambda x, e: np.exp(x - 1) + np.exp(-(1 + e) * (1 + x) / e),
    ),
    6: (
        lambda x, e: (-x / e, 0 * x),
        True,
        lambda x, e: np.cos(np.pi * x) + erf(x / (2 * e) ** 0.5) / erf((2 * e) ** -0.5),
    ),
    9: (lambda x, e: (-4 * x / (e + x * x), -2 / (e + x * x)), False, lambda x, e: 1 / (e + x * x)),
    10: (lambda x, e: (-x / e, 0 * x), False, lambda x, e: 1 + erf(x / (2 * e) ** 0.5) / erf((2 * e) ** -0.5)),
    14: (
        lambda x, e: (0 * x, 1 / e + 0 * x),
        True,
        lambda x, e: np.cos(np.pi * x) + np.exp((abs(x) - 1) / e**0.5) + np.exp(-(abs(x) + 1) / e**0.5),
    ),
}
NEAR = np.logspace(-6, -0.5, 8)
TIMES = np.sort(np.concatenate([[-1, 0, 1], NEAR, -NEAR, 1 - NEAR, NEAR - 1]))


def best_time(solve: Callable[[float], Any], exact: Any) -> float:
    """At the loosest tolerance that gives the error, or infinity."""
    for tol in TOLERANCES:
        if (y := solve(tol)) is None:
            return math.inf
        if np.max(abs(y - exact) / (1 + abs(exact))) <= ERROR:
            times = []
            for _ in range(5):
                start = time.perf_counter()
                solve(tol)
                times.append(time.perf_counter() - start)
            return min(times)
    return math.inf


def race(coefficients: Any, is_forced: bool, exact: Any) -> list[str]:
    compiled = numba.njit(coefficients)

    @numba.njit
    def matrix(x: float, e: float) -> Any:
        p, q = compiled(x, e)
        return (0.0, 1.0), (q, p)

    @numba.njit
    def forcing(x: Any, e: float) -> Any:
        p, q = compiled(x, e)
        return 0.0, p * np.pi * np.sin(np.pi * x) - (q + np.pi**2) * np.cos(np.pi * x)

    def cell(e: float) -> str:
        c = exact(TIMES[[0, -1]], e)

        def ours(tol: float) -> Any:
            options: dict[str, Any] = {"forcing": forcing if is_forced else None, "args": (e,), "tol": tol}
            try:
                return qrflow.bvp(matrix, [[1, 0], [0, 0]], [[0, 0], [1, 0]], c, TIMES, **options).y[0]
            except qrflow.Error:
                # At a loose tolerance, problem 9 is singular.
                return math.inf * TIMES**0

        def field(x: Any, y: Any) -> Any:
            p, q = coefficients(x, e)
            return np.array([y[1], p * y[1] + q * y[0] + (forcing(x, e)[1] if is_forced else 0)])

        def jacobian(x: Any, y: Any) -> Any:
            return np.array([[0 * x, 1 + 0 * x], coefficients(x, e)[::-1]])

        def theirs(tol: float) -> Any:
            guess = np.linspace(-1, 1, 11), np.zeros((2, 11))
            found = solve_bvp(
                field, lambda a, b: [a[0], b[0]] - c, *guess, fun_jac=jacobian, tol=tol, max_nodes=100_000
            )
            return found.sol(TIMES)[0] if found.success else None

        own, other = (best_time(solve, exact(TIMES, e)) for solve in (ours, theirs))
        return f"{1e3 * own:.1f} ms; " + (f"{other / own:.1f}" if other < math.inf else "it fails")

    return [cell(e) for e in (1e-2, 1e-4, 1e-6)]


if __name__ == "__main__":
    print("| Problem | ε = 1e-2 | 1e-4 | 1e-6 |\n|--:|---|---|---|")
    for number, problem in PROBLEMS.items():
        print(f"| {number} | {' | '.join(race(*problem))} |", flush=True)
