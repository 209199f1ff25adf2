"""Many members in one call: sweeps, and finite-time exponents."""

from __future__ import annotations

import functools
import math
import operator
import os
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import pointer, reals, states
from ._library import ArgumentError, UnverifiedWarning, check, last_error, lib
from ._results import FiniteTime, Sweep
from ._running import progress_bar, run
from ._system import Function, System

# A job keeps the library's lanes full with a few times their number of members. More would unbalance the threads.
_MOST_MEMBERS_IN_A_JOB = 192
# A finite time takes microseconds, so a job needs this many to outweigh its handing over.
_MOST_STARTS_IN_A_JOB = 4096


def sweep(
    fun: Function,
    y0: ArrayLike,
    parameters: ArrayLike | None = None,
    *,
    transient: float,
    duration: float,
    p: int | None = None,
    jac: Function | None = None,
    tol: float = 1e-8,
    dt: float | None = None,
    workers: int = 1,
    progress: bool = False,
) -> Sweep:
    """`spectrum` for each row of `parameters`, which `fun` and `jac` get as their `args`.

    Members run side by side on the processor's vector lanes. A member that fails gets its status and NaN, and the
    call warns once. No member's result depends on another, or on the number of threads.

    Args:
        fun: As for `spectrum`, like the other arguments that are not listed here.
        y0: One start for all members, or a row for each.
        parameters: A row for each member. A vector gives each member one parameter, and None gives none.
        workers: The number of threads, or -1 for one to a processor. They help only under `numba.njit`.
    """
    y = states(y0, "y0", most_dimensions=2)
    rows = np.empty((len(np.atleast_2d(y)), 0)) if parameters is None else reals(parameters, "parameters")
    rows = np.ascontiguousarray(rows[:, None] if rows.ndim == 1 else rows)
    if rows.ndim != 2 or len(rows) == 0:
        raise ArgumentError(f"parameters has the shape {rows.shape}, but needs a row for each member")
    members, k = rows.shape
    if y.ndim == 2 and len(y) != members:
        raise ArgumentError(f"y0 has {len(y)} rows, but there are {members} members")
    if dt is not None and not dt > 0:
        raise ArgumentError(f"dt is {dt}, but must be positive")

    y = np.tile(y, (members, 1)) if y.ndim == 1 else y
    n = y.view(np.float64).shape[1]
    p = n if p is None else operator.index(p)
    system = System(n, y.dtype, ())
    callbacks = system.callback("fun", fun, parameters=k), system.callback("jac", jac, parameters=k)
    exponents, errors = np.full((2, members, max(p, 0)), math.nan)
    statuses = np.zeros(members, np.intc)

    def call(part: slice) -> int:
        inputs = (*callbacks, system.user, dt or 0.0, rows[part], y[part], transient, duration, tol)
        outputs = (exponents[part], errors[part], statuses[part])
        return int(lib.qrflow_ensemble(n, p, len(rows[part]), k, *map(pointer, inputs + outputs)))

    _share_out(system, call, statuses, _MOST_MEMBERS_IN_A_JOB, workers, progress)
    return Sweep(rows, exponents, errors, statuses, y)


def finite_time(
    fun: Function,
    y0: ArrayLike,
    t_span: tuple[float, float],
    *,
    jac: Function | None = None,
    args: Sequence[Any] = (),
    tol: float = 1e-6,
    workers: int = 1,
    progress: bool = False,
) -> FiniteTime:
    """The finite-time exponents of y' = fun(t, y, *args) on a grid of starts, as for an FTLE field.

    They are the logs of the singular values of the flow's Jacobian, over the length of the interval. A start that fails
    gets its status and NaN, and the call warns once.

    Args:
        fun: As for `sweep`, like the other arguments that are not listed here.
        y0: The starts, with the variables on the last axis, as from `np.stack(np.meshgrid(x, y), axis=-1)`.
        t_span: The first time and the last, in either order.
    """
    starts = states(y0, "y0", most_dimensions=np.ndim(y0) or 1)
    y, (t0, t1) = starts.reshape(-1, starts.shape[-1]).copy(), reals(t_span, "t_span", (2,))
    members, n = y.view(np.float64).shape
    system, exponents, statuses = System(n, y.dtype, args), np.full((members, n), math.nan), np.zeros(members, np.intc)
    callbacks = system.callback("fun", fun, parameters=0), system.callback("jac", jac, parameters=0)

    def call(part: slice) -> int:
        arguments = (*callbacks, system.user, None, y[part], t0, t1, tol, exponents[part], statuses[part])
        return int(lib.qrflow_finite_time(n, len(y[part]), 0, *map(pointer, arguments)))

    _share_out(system, call, statuses, _MOST_STARTS_IN_A_JOB, workers, progress)
    grid = starts.shape[:-1]
    return FiniteTime(starts, y.reshape(starts.shape), exponents.reshape(*grid, n), statuses.reshape(grid))


def _share_out(
    system: System, call: Callable[[slice], int], statuses: NDArray[np.intc], most: int, workers: int, progress: bool
) -> None:
    """Makes the `call` on parts of the members, on threads, and warns of those that have failed."""
    threads = (os.cpu_count() or 1) if workers == -1 else operator.index(workers)
    if threads < 1:
        raise ArgumentError(f"workers is {workers}, but must be positive or -1")
    members = len(statuses)
    size, done, causes = min(math.ceil(members / threads), most), np.zeros(members, bool), dict[int, str]()

    def job(first: int) -> None:
        part = slice(first, first + size)
        check(call(part))
        done[part] = True
        if statuses[part].any():
            causes[first] = last_error()

    with progress_bar(progress, lambda: float(done.mean())):
        run(system, [functools.partial(job, first) for first in range(0, members, size)], threads)
    if causes:
        # The library keeps the message of a job's last failure, and counts the members within the job.
        failed, cause = np.flatnonzero(statuses), re.sub(r"^member \d+\W*", "", causes[max(causes)])
        summary = f"{len(failed)} of {members} members failed; see statuses. The last is row {failed[-1]}: {cause}"
        warnings.warn(summary, UnverifiedWarning, stacklevel=3)
