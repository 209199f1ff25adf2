"""The parameters of a sweep, and their places among a function's arguments."""

import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Reals, reals
from ._library import ArgumentError
from ._model import Arrangement
from ._system import Function, as_tuple, plain_form


def in_front(args: tuple[Any, ...], values: Sequence[Any]) -> tuple[Any, ...]:
    """The arrangement that lanes can pass to any function."""
    return (*values, *args)


def _placed(args: list[Any], places: list[tuple[int, str | None]], values: Sequence[Any]) -> tuple[Any, ...]:
    """Each value goes to an argument, or to a key of one."""
    args = list(args)
    for (i, key), value in zip(places, values, strict=True):
        args[i] = value if key is None else {**args[i], key: value}
    return tuple(args)


def _by_name(fun: Function, names: list[str], fixed: tuple[Any, ...], has_past: bool) -> Function:
    every = inspect.signature(plain_form(fun)).parameters.values()
    listed = [p for p in every if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][2 + has_past :]
    own, rest = [p.name for p in listed], list(fixed)
    # `args` may be complete, as for a single run. Otherwise they fill the places that are not swept.
    is_complete = len(fixed) == len(listed)
    others_have_values = all(p.default is not p.empty or p.name in names for p in listed[len(fixed) :])
    if not is_complete and others_have_values and set(names) & set(own[: len(fixed)]):
        raise ArgumentError(f"args may or may not include the swept {names}: give all of ({', '.join(own)})")
    args = [None if p.name in names and not is_complete else rest.pop(0) if rest else p.default for p in listed]
    if rest or any(arg is inspect.Parameter.empty for arg in args):
        raise ArgumentError(f"fun takes ({', '.join(own)}), which {names} and {len(fixed)} args do not fill")
    places = list[tuple[int, str | None]]()
    for name in names:
        holders = [(i, name) for i, arg in enumerate(args) if isinstance(arg, Mapping) and name in arg]
        if name not in own and len(holders) != 1:
            raise ArgumentError(
                f"{name!r} is not among the arguments ({', '.join(own)}), nor a key of one dict in args"
            )
        places.append((own.index(name), None) if name in own else holders[0])
    if places == [(i, None) for i in range(len(names))]:
        return functools.partial(in_front, tuple(args[len(names) :]))
    return functools.partial(_placed, args, places)


def grid_of(
    fun: Function, parameters: Mapping[str, ArrayLike] | ArrayLike, args: Any, has_past: bool
) -> tuple[tuple[str, ...], Reals, Arrangement]:
    """The names if there are any, the members' values on the last axis, and how those become `args`."""
    if not isinstance(parameters, Mapping):
        rows = reals(parameters, "parameters")
        rows = np.ascontiguousarray(rows[:, None] if rows.ndim == 1 else rows)
        if rows.ndim != 2 or len(rows) == 0:
            raise ArgumentError(f"parameters has the shape {rows.shape}, but needs a row for each member")
        return (), rows, Arrangement(functools.partial(in_front, as_tuple(args)))
    axes = [np.atleast_1d(reals(values, name)) for name, values in parameters.items()]
    if not axes or any(axis.ndim > 1 or axis.size == 0 for axis in axes):
        raise ArgumentError("a grid needs one name or more, each with a vector of values")
    rows = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return tuple(parameters), rows, Arrangement(_by_name(fun, list(parameters), as_tuple(args), has_past))
