"""Boundary value problems and Evans functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import blank, columns, pointer, reals
from ._library import ArgumentError, Status, lib
from ._results import BoundarySolution
from ._running import attempt
from ._system import Function, System


def bvp(
    matrix: Function | ArrayLike,
    left: ArrayLike,
    right: ArrayLike,
    c: ArrayLike,
    times: ArrayLike,
    *,
    forcing: Function | None = None,
    args: Sequence[Any] = (),
    tol: float = 1e-8,
) -> BoundarySolution:
    """Solves the real problem x' = A(t) x + f(t), with left @ x(a) + right @ x(b) = c.

    Args:
        matrix: `matrix(t, *args)` returns A, or `matrix` is a constant A.
        left: n by n.
        right: n by n.
        c: n values.
        times: The times at which the solution is wanted, in order from a to b.
        forcing: `forcing(t, *args)` returns f.
        args: Further arguments of both functions.
        tol: The error allowed, relative to the size of the solution.

    Raises:
        Error: With `RANK_DEFICIENT` if the problem is singular. With `UNVERIFIED`, its `results` miss the tolerance.
    """
    c, t = np.atleast_1d(reals(c, "c")), reals(times, "times")
    if c.ndim != 1 or t.ndim != 1:
        raise ArgumentError("c and times must be vectors")
    n = len(c)
    system, x, condition = System(n, None, args), blank(n, len(t)), blank()
    callbacks = system.matrix_callback(matrix), system.callback("fun", forcing), system.user
    arrays = reals(left, "left", (n, n)), reals(right, "right", (n, n)), c, len(t), t, tol, x, condition
    error = attempt(system, lambda: lib.qrflow_bvp(n, *callbacks, *map(pointer, arrays)))
    found = BoundarySolution(t, x, float(condition))
    if error:
        error.results = found if error.status == Status.UNVERIFIED else None
        raise error
    return found


def evans(
    matrix: Function | ArrayLike,
    times: ArrayLike,
    left: ArrayLike,
    right: ArrayLike,
    *,
    args: Sequence[Any] = (),
    tol: float = 1e-8,
) -> complex:
    """The logarithm of the Evans function det [X₋, X₊] of X' = A(t) X, with its phase in (-pi, pi].

    The determinant is analytic in any parameter in which A, `left` and `right` are.

    Args:
        matrix: `matrix(t, *args)` returns A, or `matrix` is a constant A.
        times: a, the matching point and b.
        left: The k columns of X₋ at a. A vector is one column.
        right: The n - k columns of X₊ at b.
        args: Further arguments of `matrix`, such as the eigenvalue parameter.
        tol: The error allowed in a step.
    """
    first = columns(left, "left", element=np.complex128)
    n, k = first.shape
    system, log = System(n, None, args, np.complex128), blank(element=np.complex128)
    arrays = reals(times, "times", (3,)), first, columns(right, "right", n, n - k, np.complex128), tol, log
    callback = system.matrix_callback(matrix)
    if error := attempt(system, lambda: lib.qrflow_evans(n, k, callback, system.user, *map(pointer, arrays))):
        raise error
    return complex(log)
