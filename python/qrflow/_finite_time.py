"""Finite-time exponents of many starts."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import pointer, reals, states
from ._diagnosis import check_indices
from ._library import UnverifiedWarning, check, last_members_error, lib
from ._model import Model, jacobian_of, traced
from ._results import FiniteTime
from ._running import progress_bar, run, thread_count
from ._system import Function, System

# A finite time takes microseconds, so a job needs this many to outweigh its handing over.
_MOST_STARTS_IN_A_JOB = 4096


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
    system, threads = System(n, y.dtype, args, start=(t0, y[0].copy())), thread_count(workers, fun)
    exponents, statuses = np.full((members, n), math.nan), np.zeros(members, np.intc)
    check_indices(fun, system, False)
    if isinstance(fun, Model):
        fun = traced(system, "fun", fun)
        jac = jac or jacobian_of(system, fun)
    callbacks = system.callback("fun", fun, parameters=0), system.callback("jac", jac, parameters=0)

    def call(part: slice) -> int:
        arguments = (*callbacks, system.user, None, y[part], t0, t1, tol, exponents[part], statuses[part])
        return int(lib.qrflow_finite_time(n, len(y[part]), 0, *map(pointer, arguments)))

    _share_out(system, call, statuses, threads, progress)
    grid = starts.shape[:-1]
    return FiniteTime(starts, y.reshape(starts.shape), exponents.reshape(*grid, n), statuses.reshape(grid))


def _share_out(
    system: System, call: Callable[[slice], int], statuses: NDArray[np.intc], threads: int, progress: bool
) -> None:
    """Makes the `call` on parts of the members, on threads, and warns of those that have failed."""
    members = len(statuses)
    size, done, causes = (
        min(math.ceil(members / threads), _MOST_STARTS_IN_A_JOB),
        np.zeros(members, bool),
        dict[int, str](),
    )

    def job(first: int) -> None:
        part = slice(first, first + size)
        check(call(part))
        done[part] = True
        if statuses[part].any():
            causes[first] = last_members_error()

    with progress_bar(progress, lambda: float(done.mean())):
        run(system, [functools.partial(job, first) for first in range(0, members, size)], threads)
    if causes:
        # The library keeps the message of a job's last failure.
        failed, cause = np.flatnonzero(statuses), causes[max(causes)]
        summary = f"{len(failed)} of {members} members failed; see statuses. The last is row {failed[-1]}: {cause}"
        warnings.warn(summary, UnverifiedWarning, stacklevel=3)
