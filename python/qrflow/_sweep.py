"""A spectrum for each of many members: on the library's lanes where they can serve, and else on a solver each."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import operator
import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Reals, State, pointer, states
from ._diagnosis import check_indices, is_at_rest, samples
from ._grid import grid_of, in_front
from ._journal import Journal
from ._library import ArgumentError, Error, Status, UnverifiedWarning, last_members_error, lib
from ._model import Arrangement, Model, Swept, brought_by, jacobian_of, traced
from ._one_call import spectrum
from ._results import Sweep
from ._running import attempt, each_result, progress_bar, thread_count
from ._system import Function, System

# A job keeps the library's lanes full with a few times their number of members. More would unbalance the threads.
_MOST_MEMBERS_IN_A_JOB = 192
# An executor's size is unknown, so its members are cut into this many jobs, but of no fewer than fill the lanes.
_JOBS_FOR_EXECUTOR, _LANES = 64, 16
# Above this n, lanes gain little on functions that take one point at a time, and lose much if they are half empty.
_LARGEST_IN_LANES = 8


class _Outcome(NamedTuple):
    """One member's, as a journal stores it. The state is in reals."""

    status: int
    message: str
    exponents: Any = math.nan
    errors: Any = math.nan
    y: Any = math.nan
    at_rest: bool = False


@dataclass(frozen=True)
class _Task:
    """What all members share. It is pickled for an executor."""

    fun: Function
    arrangement: Arrangement
    options: dict[str, Any]

    def system(self, values: Reals, y: State) -> System:
        return System(y.view(np.float64).size, y.dtype, Swept(self.arrangement, values.tolist()), start=(0.0, y))

    def fits_lanes(self, values: Reals, y: State) -> bool:
        if not self.options.keys() <= {"transient", "duration", "p", "jac", "tol", "dt"}:
            return False
        system, is_in_front = self.system(values, y), getattr(self.arrangement.args, "func", None) is in_front
        if not isinstance(self.fun, Model):
            check_indices(self.fun, system, False)
            return is_in_front
        jumps = traced(system, "fun", self.fun).formulas.jumps(system.n)
        return "jac" not in self.options and ("dt" in self.options or not jumps)

    def run(self, is_on_lanes: bool, numbers: list[int], rows: Reals, starts: Any) -> dict[int, _Outcome | Exception]:
        """A member whose function raises gets that exception."""
        try:
            outcomes = self._on_lanes(rows, starts) if is_on_lanes else [self._alone(rows[0], starts[0])]
        except ArgumentError:
            raise
        except Exception as error:
            if len(numbers) == 1:
                return {numbers[0]: error}
            outcomes = [_Outcome(Status.STOPPED, "")] * len(numbers)
        found: dict[int, _Outcome | Exception] = dict(zip(numbers, outcomes, strict=True))
        # The library keeps only the last message of a call. A member fails in the same way without the others.
        for i, outcome in enumerate(outcomes):
            if is_on_lanes and outcome.status == Status.NOT_FINITE and isinstance(self.fun, Model):
                # A solver of its own can do without the trace's Jacobian.
                found |= self.run(False, numbers[i : i + 1], rows[i : i + 1], starts[i : i + 1])
            elif outcome.status and not outcome.message and len(numbers) > 1:
                found |= self.run(True, numbers[i : i + 1], rows[i : i + 1], starts[i : i + 1])
        return found

    def _alone(self, values: Reals, y0: Any) -> _Outcome:
        status, message = Status.OK, ""
        try:
            found = spectrum(self.fun, y0, args=Swept(self.arrangement, values.tolist()), **self.options)  # type: ignore[arg-type]
        except Error as error:
            if isinstance(error, ArgumentError) and np.isfinite(values).all():
                raise
            status, message, found = error.status, str(error), error.results
        if found is None or found.y is None:
            return _Outcome(int(status), message)
        arrays = (found.exponents, found.standard_errors, found.y.view(np.float64))
        return _Outcome(int(status), message, *(array.tolist() for array in arrays), at_rest=found.at_rest)  # type: ignore[misc]

    def _on_lanes(self, rows: Reals, starts: Any) -> list[_Outcome]:
        y, (members, k), options = np.array(starts), rows.shape, self.options
        system, fun, jac = self.system(rows[0], y[0].copy()), self.fun, options.get("jac")
        if isinstance(fun, Model):
            fun = traced(system, "fun", fun)
            jac = jacobian_of(system, fun)
        system.args = system.args[k:]
        callbacks = system.callback("fun", fun, parameters=k), system.callback("jac", jac, parameters=k)
        p, dt, span = options.get("p", system.n), options.get("dt"), (options["transient"], options["duration"])
        (exponents, errors), statuses, last = (
            np.full((2, members, max(p, 0)), math.nan),
            np.zeros(members, np.intc),
            [""],
        )
        arguments = (*callbacks, system.user, dt or 0.0, rows, y, *span, options["tol"], exponents, errors, statuses)

        def call() -> int:
            status = int(lib.qrflow_ensemble(system.n, p, members, k, *map(pointer, arguments)))
            last[0] = last_members_error() if np.count_nonzero(statuses) == 1 else ""
            return status

        if error := attempt(system, call):
            raise error
        outcomes = []
        for i, status in enumerate(statuses.tolist()):
            system.args, system.start = self.arrangement.args(rows[i].tolist()), (0.0, starts[i])
            rests = not status and is_at_rest(self.fun, system, sum(span), y[i], exponents[i, 0], dt, False)
            arrays = exponents[i].tolist(), errors[i].tolist(), y[i].view(np.float64).tolist()
            outcomes.append(_Outcome(status, last[0] if status else "", *arrays, rests))
        return outcomes


def sweep(
    fun: Function,
    y0: ArrayLike | Function,
    parameters: Mapping[str, ArrayLike] | ArrayLike | None = None,
    *,
    transient: float,
    duration: float,
    p: int | None = None,
    jac: Function | None = None,
    tol: float = 1e-8,
    dt: float | None = None,
    args: Sequence[Any] = (),
    workers: int = 1,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Sweep:
    """`spectrum` for each point of a grid of `parameters`, or for each of their rows.

    Members with up to 8 variables run side by side on the processor's vector lanes, unless they have events or other
    `options`. A member that fails gets its status, its message and NaN, and the call warns once. No member's result
    depends on another, or on the number of threads. An exception in a function is raised once the other members have
    finished. It has a note of its member, and the table as its `results`.

    Args:
        fun: As for `spectrum`, like the `options` and the other arguments that are not listed here.
        y0: One start for all members, or a row for each.
        parameters: A dict gives a grid, with an axis for each name: an argument of `fun`, or a key of a dict in `args`.
            Otherwise a row for each member, which goes before `args`. A vector gives each member one parameter.
        args: The arguments that are not swept, or all of them.
        workers: The number of threads, or -1 for one to a processor. They help if `fun` is traced or under numba.
        executor: In place of the threads, any `concurrent.futures` executor. It must be able to pickle the functions.
        journal: A file that keeps each member as it finishes. The same call then does only the rest.
    """
    if dt is not None and not dt > 0:
        raise ArgumentError(f"dt is {dt}, but must be positive")
    inspect.signature(spectrum).bind(fun, y0, transient=transient, duration=duration, **options)
    given = {
        "transient": transient,
        "duration": duration,
        "p": p and operator.index(p),
        "jac": jac,
        "tol": tol,
        "dt": dt,
    }
    options = {name: value for name, value in (given | options).items() if value is not None}
    own = brought_by(fun)
    options |= {"dt": own["dt"]} if "dt" in own and dt is None else {}
    y = None if callable(y0) else states(y0, "y0", most_dimensions=2)
    no_parameters = np.empty((1 if y is None else len(np.atleast_2d(y)), 0))
    names, grid, arrangement = grid_of(
        fun, no_parameters if parameters is None else parameters, args, "delays" in options | own
    )
    shape, threads, task = grid.shape[:-1], thread_count(workers, fun), _Task(fun, arrangement, options)
    members = math.prod(shape)
    rows = grid.reshape(members, grid.shape[-1])
    if y is not None and y.ndim == 2 and len(y) != members:
        raise ArgumentError(f"y0 has {len(y)} rows, but there are {members} members")
    starts: Any = [y0] * members if y is None else np.broadcast_to(y, (members, y.shape[-1])).copy()
    first = states(y0(0.0, *arrangement.args(rows[0])), "y0") if callable(y0) else starts[0]
    is_on_lanes = (
        y is not None
        and first.view(np.float64).size <= _LARGEST_IN_LANES
        and not (own.get("events") or "noise" in own or "delays" in own)
        and task.fits_lanes(rows[0], starts[0])
    )

    with contextlib.ExitStack() as stack:
        system, has_past = task.system(rows[-1], first), "delays" in options | own
        system.extra = np.shape((options | own).get("delays", 0))
        # The code does not show all that a function reads, and samples do not show all its branches.
        values = samples(fun, system, transient + duration, has_past) if journal else None
        description = fun, values, y0 if y is None else y, names, grid, arrangement.args, sorted(options.items())
        kept = stack.enter_context(contextlib.closing(Journal(journal, description))) if journal else None
        outcomes: dict[int, Any] = {k: _Outcome(*row) for k, row in kept.read().items()} if kept else {}
        left = [k for k in range(members) if k not in outcomes]
        size = max(len(left) // _JOBS_FOR_EXECUTOR, _LANES) if executor or kept else math.ceil(len(left) / threads)
        size = min(size, _MOST_MEMBERS_IN_A_JOB) if is_on_lanes else 1
        parts = [left[k : k + size] for k in range(0, len(left), size)]
        jobs = [functools.partial(task.run, is_on_lanes, part, rows[part], [starts[k] for k in part]) for part in parts]
        stack.enter_context(progress_bar(progress, lambda: len(outcomes) / members))
        for found in stack.enter_context(contextlib.closing(each_result(jobs, threads, executor))):
            outcomes |= found
            if kept:
                kept.write({k: outcome for k, outcome in found.items() if isinstance(outcome, _Outcome)})

    p = p or first[: first.size - (options | own).get("modes", 0)].view(np.float64).size
    return _report(names, grid, [outcomes[k] for k in range(members)], p, first)


def _report(names: tuple[str, ...], grid: Reals, outcomes: list[Any], p: int, state: State) -> Sweep:
    """Makes the table, and warns of failures or raises the first exception."""
    raised = {k: outcome for k, outcome in enumerate(outcomes) if isinstance(outcome, Exception)}
    for k, error in raised.items():
        outcomes[k] = _Outcome(Status.STOPPED, f"{type(error).__name__}: {error}")

    def gathered(name: str, dtype: Any, *shape: int) -> Any:
        each = [
            np.broadcast_to(getattr(outcome, name), shape) if shape else getattr(outcome, name) for outcome in outcomes
        ]
        return np.array(each, dtype).reshape(*grid.shape[:-1], *shape)

    results = gathered("exponents", float, p), gathered("errors", float, p), gathered("status", np.intc)
    y = gathered("y", float, state.view(np.float64).size).view(state.dtype)
    table = Sweep(grid, *results, y, names, gathered("message", object), gathered("at_rest", bool))
    for k, error in raised.items():
        note = f"in row {k} of the sweep, with the parameters {grid.reshape(len(outcomes), -1)[k].tolist()}"
        vars(error).update(results=table, __notes__=[*getattr(error, "__notes__", []), note])
        raise error
    if len(failed := np.flatnonzero(table.statuses)):
        summary = (
            f"{len(failed)} of {len(outcomes)} members failed; see statuses and messages. The last is row {failed[-1]}"
        )
        warnings.warn(f"{summary}: {outcomes[failed[-1]].message}", UnverifiedWarning, stacklevel=3)
    return table
