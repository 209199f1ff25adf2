"""What a few calls of a user's plain function can add to a result or to a failure."""

import contextlib
import copy
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._arrays import State
from ._library import Error, Status
from ._system import Function, System, is_compiled, plain_form

# An orbit is at rest if its leading rate would take it to its end within this share of its size.
_AT_REST = 1e-6
# A map has no error of integration.
_MAP_AT_REST = 1e-9
# It must stay so at these shares of the time, or it may only be between two pulses.
_SHARES = 1 - 0.5 * (np.arange(200) * 0.618034 % 1)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        yield


def _value(fun: Function, system: System, t: float, y: State, has_past: bool) -> Any:
    """The plain function, on copies of any arrays that it might write to."""
    past = [np.multiply.outer(y, np.ones(system.extra))] if has_past else []
    args = [copy.copy(arg) if isinstance(arg, np.ndarray) else arg for arg in system.args]
    return np.ravel(plain_form(fun)(t, y.copy(), *past, *args))


def check_indices(fun: Function, system: System, has_past: bool) -> None:
    """Numba checks no index, so a compiled field would read past a short state."""
    failure = None
    with _quietly():
        try:
            is_compiled(fun) and _value(fun, system, system.start[0], system.start[1], has_past)
        except IndexError as error:
            failure = error
    if failure:
        raise failure


def is_at_rest(
    fun: Function, system: System, t: float, y: State, rate: float, dt: float | None, has_past: bool
) -> bool:
    """Whether `y` is an equilibrium over the second half of the time to `t`, as far as the leading `rate` tells."""
    with _quietly():
        size = max(np.abs(y).max(), np.abs(system.start[1]).max())
        if dt is not None:
            return all(
                np.abs(_value(fun, system, t - k * dt, y, False) - y).max() <= _MAP_AT_REST * size for k in range(3)
            )
        speeds = (np.abs(_value(fun, system, t * share, y, has_past)).max() for share in _SHARES)
        return math.isfinite(rate) and all(speed <= _AT_REST * abs(rate) * size for speed in speeds)
    return False


def explained(error: Error, fun: Function | None, system: System, has_past: bool) -> Error:
    """A failure in the terms of Python, and with its cause if the field shows one."""
    message = str(error).replace("(storage is column-major)", "(row i must have the derivatives of entry i of fun)")
    message = re.sub(
        r"entry \((\d+),(\d+)\), counted from 1,", lambda m: f"entry [{int(m[1]) - 1}, {int(m[2]) - 1}]", message
    )
    if fun is not None and error.status not in (Status.BAD_ARGUMENT, Status.STOPPED, Status.OUT_OF_MEMORY):
        with _quietly():
            first, second = (_value(fun, system, system.start[0], system.start[1], has_past) for _ in range(2))
            if not np.array_equal(first, second, equal_nan=True):
                message = (
                    f"fun gives other values at each call. For random forcing, use noise=. The run ended so: {message}"
                )
    error.args = (message,)
    return error


def samples(fun: Function, system: System, end: float, has_past: bool) -> list[str]:
    """Some values of the field up to the time `end`, to ten digits, by which to know it again."""
    found = []
    for share in _SHARES[:16]:
        with _quietly():
            y = system.start[1] * share + (1 - share)
            found += [f"{value:.9e}" for value in _value(fun, system, end * (2 * share - 1), y, has_past)]
    return found
