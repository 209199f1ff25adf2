"""The orbit itself: at given times, on a section, and on a section for many parameters."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Reals, reals
from ._grid import grid_of
from ._library import ArgumentError, Error, UnverifiedWarning, lib
from ._model import Model, Swept, brought_by, or_by_differences
from ._results import Diagram, Trajectory
from ._solver import Event, Solver
from ._system import Function, is_compiled

# Sections are collected this many points at a time.
_POINTS_A_CALL = 4096


def _solver(fun: Function, y0: ArrayLike | Function, options: dict[str, Any]) -> Solver:
    options = {"max_step": brought_by(fun).get("max_step")} | options
    # The library always has a column, by which it also tells when the equations turn stiff.
    return Solver(fun, y0, p=1, **options)


def _collect(solver: Solver, parts: list[Reals], error: Error | None) -> Trajectory:
    rows = np.concatenate(parts)
    path = Trajectory(rows[:, 0].copy(), rows[:, 1:].copy().view(solver._system.dtype).T)
    if error:
        error.results = path
        raise error
    return path


def trajectory(fun: Function, y0: ArrayLike | Function, times: ArrayLike, **options: Any) -> Trajectory:
    """The orbit from `y0` at t0 = 0, at the `times`. A step ends at each, so all have the accuracy of the steps.

    A map, or a system with noise, is sampled at the first time on its grid that is not before each.

    Args:
        fun: As for `Solver`, like `y0`.
        times: They lead away from t0, in order.
        **options: Those of `Solver`, such as `t0`, `args`, `events`, `dt`, `delays`, `noise` and `tol`.

    Raises:
        Error: For any failure. Its `results` are the samples before it.
    """
    wanted = np.atleast_1d(reals(times, "times"))
    return or_by_differences(
        fun, options.get("jac"), lambda jac: _sample(_solver(fun, y0, options | {"jac": jac}), wanted)
    )


def _sample(solver: Solver, wanted: Reals) -> Trajectory:
    steps = np.diff(wanted.ravel(), prepend=solver.t)
    if wanted.ndim > 1 or not np.isfinite(wanted).all() or ((steps > 0).any() and (steps < 0).any()):
        raise ArgumentError("times must be a vector of finite numbers that lead away from t0, in order")
    rows, count = np.empty((len(wanted), 1 + solver.n)), np.zeros((), np.int64)
    rows[:, 0] = wanted
    error = solver._attempt(lib.qrflow_python_sample, solver.n, solver._has_delays, len(rows), rows, count)
    return _collect(solver, [rows[:count]], error)


def _slope_of(fun: Function, i: int) -> Function:
    plain = fun.__wrapped__ if isinstance(fun, Model) else fun

    def slope(t: float, y: Any, *args: Any) -> Any:
        return plain(t, y, *args)[i]

    if not is_compiled(fun):
        return slope
    import numba

    compiled: Function = numba.njit(slope)
    return compiled


def section(
    fun: Function,
    y0: ArrayLike,
    surface: Function | None = None,
    *,
    transient: float,
    duration: float,
    direction: int = 1,
    maxima: int | None = None,
    **options: Any,
) -> Trajectory:
    """The points at which a flow crosses a surface, after the `transient`. For a map, all its points then.

    Args:
        fun: As for `Solver`, like `y0` and the `options`.
        surface: `surface(t, y, *args)` passes through zero there.
        direction: 1 for where it rises, -1 for where it falls, and 0 for both.
        maxima: In place of a surface, the index of a variable. The points are its smooth maxima.
    """
    if not (transient >= 0 and duration > 0 and np.isfinite(transient + duration)):
        raise ArgumentError("transient and duration must be finite, and duration positive")
    stated = brought_by(fun) | options
    if stated.get("delays") is not None or stated.get("noise") is not None:
        raise ArgumentError("a system with delays or noise has no sections: sample its trajectory")
    dt, start = stated.get("dt"), options.get("t0", 0) + transient
    if (surface is not None) + (maxima is not None) + (dt is not None) != 1:
        raise ArgumentError("give one of surface, maxima, and the dt of a map")
    if dt is not None:
        return trajectory(fun, y0, start + dt * np.arange(1, round(duration / dt) + 1), **options)
    own = Event(surface, direction) if surface else Event(_slope_of(fun, maxima or 0), -1)
    others = options.pop("events", ())
    options["events"] = [own, *([others] if isinstance(others, Event) else others)]
    return or_by_differences(
        fun, options.get("jac"), lambda jac: _cross(_solver(fun, y0, options | {"jac": jac}), start, duration)
    )


def _cross(solver: Solver, start: float, duration: float) -> Trajectory:
    solver.advance(start)
    parts, fired, error = list[Reals](), np.zeros(solver._event_count, np.intc), None
    while not error and (not parts or len(parts[-1]) == _POINTS_A_CALL):
        rows, count = np.empty((_POINTS_A_CALL, 1 + solver.n)), np.zeros((), np.int64)
        error = solver._attempt(
            lib.qrflow_python_section, solver.n, len(fired), fired, start + duration, len(rows), rows, count
        )
        parts.append(rows[:count])
    return _collect(solver, parts, error)


def bifurcation(
    fun: Function,
    y0: ArrayLike,
    parameter: Mapping[str, ArrayLike] | ArrayLike,
    surface: Function | None = None,
    *,
    args: Sequence[Any] = (),
    **options: Any,
) -> Diagram:
    """A `section` for each value of one parameter, which is given as for `sweep`. Each run starts from `y0`.

    A run that fails keeps the points that it had, and the call warns once.
    """
    names, rows, arrangement = grid_of(fun, parameter, args, False)
    if rows.ndim != 2 or rows.shape[1] != 1:
        raise ArgumentError("a bifurcation diagram needs a vector of values for one parameter")
    if options.get("maxima") is not None and surface is None and options.get("dt") is None:
        surface, options["direction"] = _slope_of(fun, options.pop("maxima")), -1
    values, points, failures = [], [], []
    for value in rows[:, 0].tolist():
        try:
            path = section(fun, y0, surface, args=Swept(arrangement, [value]), **options)
        except ArgumentError:
            raise
        except Error as error:
            failures.append(f"{value:g}: {error}")
            path = error.results or Trajectory(np.empty(0), np.empty((np.size(y0), 0)))
        values.append(np.full(len(path.t), value))
        points.append(path.y)
    if failures:
        warnings.warn(f"{len(failures)} runs failed. The last is for {failures[-1]}", UnverifiedWarning, stacklevel=2)
    return Diagram(names[0] if names else "parameter", np.concatenate(values), np.concatenate(points, axis=1))
