"""A spectrum, or many, in one call."""

from __future__ import annotations

import functools
import math
import operator
import os
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import pointer, reals, states
from ._library import ArgumentError, UnverifiedWarning, check, last_error, lib
from ._results import Spectrum, Sweep
from ._running import progress_bar, run
from ._solver import Event, Solver
from ._system import Function, System

# A job keeps the library's lanes full with a few times their number of members. More would unbalance the threads.
_MOST_MEMBERS_IN_A_JOB = 192


def spectrum(
    fun: Function,
    y0: ArrayLike,
    *,
    transient: float,
    duration: float,
    p: int | None = None,
    jac: Function | ArrayLike | None = None,
    products: Function | None = None,
    args: Sequence[Any] = (),
    tol: float = 1e-8,
    max_step: float | None = None,
    dt: float | None = None,
    events: Event | Sequence[Event] = (),
    modes: int = 0,
    sparsity: Any = None,
    smooth: bool = False,
    precision: float = 0.0,
    verify: bool = True,
    progress: bool = False,
) -> Spectrum:
    """The leading Lyapunov exponents of y' = fun(t, y, *args) from `y0` at t = 0, verified along the run.

    Args:
        fun: Returns the derivative, or with `dt` the next state. Under `numba.njit` it is called natively.
        y0: The start. A complex one counts as twice as many reals, and so has twice as many exponents.
        transient: The time that passes before the average begins.
        duration: The time over which the exponents are averaged.
        p: The number of exponents. The default is all.
        jac: `jac(t, y, *args)` returns the matrix with J[i, j] = ∂fᵢ/∂yⱼ. Without it, `fun` is differenced.
        products: In place of `jac`, `products(t, y, x, *args)` returns J @ x for a matrix x.
        args: Further arguments of every function.
        tol: The error allowed in a step, from 1e-14 to 1.
        max_step: The largest step.
        dt: Makes the system a map with this step. With 1, times count iterations.
        events: The resets and switching surfaces of a flow.
        modes: How many of the last variables are modes, which only a reset changes, and which have no exponents.
        sparsity: A dense or SciPy sparse matrix with an entry wherever the Jacobian can have one.
        smooth: Promises that `fun` has no jump or pulse but at the `events`, so that nothing searches for one.
        precision: The relative size of the errors in `fun`, such as 6e-8 for float32. With 0 it is measured.
        verify: False skips the checks, for a tangent that differs from the field's on purpose.
        progress: Shows a bar on standard error.

    Raises:
        Error: For any failure. With the status `UNVERIFIED`, its `results` are the spectrum that is in doubt.
    """
    system: dict[str, Any] = {"jac": jac, "products": products, "args": args, "dt": dt, "events": events}
    stated: dict[str, Any] = {"modes": modes, "sparsity": sparsity, "smooth": smooth, "precision": precision}
    solver = Solver(fun, y0, p=p, rtol=tol, max_step=max_step, **stated, **system)
    return solver._find_spectrum(transient, duration, verify, progress)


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
    threads = (os.cpu_count() or 1) if workers == -1 else operator.index(workers)
    if threads < 1:
        raise ArgumentError(f"workers is {workers}, but must be positive or -1")

    y = np.tile(y, (members, 1)) if y.ndim == 1 else y
    n = y.view(np.float64).shape[1]
    p = n if p is None else operator.index(p)
    system = System(n, y.dtype, ())
    callbacks = system.callback("fun", fun, parameters=k), system.callback("jac", jac, parameters=k)
    exponents, errors = np.full((2, members, max(p, 0)), math.nan)
    statuses, done = np.zeros(members, np.intc), np.zeros(members, bool)
    causes: dict[int, str] = {}
    size = min(math.ceil(members / threads), _MOST_MEMBERS_IN_A_JOB)

    def job(first: int) -> None:
        part = slice(first, first + size)
        inputs = (*callbacks, system.user, dt or 0.0, rows[part], y[part], transient, duration, tol)
        outputs = (exponents[part], errors[part], statuses[part])
        check(lib.qrflow_ensemble(n, p, len(rows[part]), k, *map(pointer, inputs + outputs)))
        done[part] = True
        if statuses[part].any():
            causes[first] = last_error()

    with progress_bar(progress, lambda: float(done.mean())):
        run(system, [functools.partial(job, first) for first in range(0, members, size)], threads)
    if causes:
        # The library keeps the message of a job's last failure, and counts the members within the job.
        failed, cause = np.flatnonzero(statuses), re.sub(r"^member \d+\W*", "", causes[max(causes)])
        summary = f"{len(failed)} of {members} members failed; see statuses. The last is row {failed[-1]}: {cause}"
        warnings.warn(summary, UnverifiedWarning, stacklevel=2)
    return Sweep(rows, exponents, errors, statuses, y)
