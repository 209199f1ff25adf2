"""Runs a user's function on symbols, down each of its branches.

The function is copied, and in the copy's globals those parts of `math` and NumPy are replaced that would demand plain
numbers. Nothing that the user holds is changed.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import math
import os
import sysconfig
import traceback
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ._library import ArgumentError
from ._symbols import TAPE, Symbolic, Tape, Untraceable, either, expression, rule_for, traced
from ._system import Function, plain_form

# Each independent `if` doubles the paths through a function.
_MOST_PATHS = 1024
_INSTALLED = tuple(
    {os.path.dirname(__file__), *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))}
)


def _is_traced(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_traced, value))
    return isinstance(value, Symbolic) or (isinstance(value, np.ndarray) and value.dtype == object)


def _unless_plain(original: Function, replacement: Function) -> Function:
    return lambda *values, **options: (replacement if _is_traced(values) else original)(*values, **options)


def _converting(original: Function) -> Function:
    """`np.array` and its kind. An array of plain reals stays so, and so cannot take a traced value later."""

    def convert(value: Any, dtype: Any = None, **options: Any) -> Any:
        is_open = _is_traced(value) and dtype in (None, float, np.float64, _Real)
        return traced(original(value, object if is_open else dtype, **options))

    return convert


def _creating(original: Function, filler: float | None) -> Function:
    """`np.zeros` and its kind, whose arrays are made to be filled."""

    def create(*arguments: Any, **options: Any) -> Any:
        array = original(*arguments, **options)
        if array.dtype not in (np.float64, object):
            return array
        return traced(np.asarray(array, object) if filler is None else np.full(array.shape, filler, object))

    return create


def _extreme(original: Function, ufunc: np.ufunc) -> Function:
    def extreme(*values: Any, **options: Any) -> Any:
        listed = list(values[0] if len(values) == 1 else values)
        return functools.reduce(ufunc, listed) if _is_traced(listed) and not options else original(listed, **options)

    return extreme


class _RealType(type):
    dtype = np.dtype(np.float64)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float | Symbolic)

    def __call__(cls, value: Any = 0.0) -> Any:
        return value * 1 if _is_traced(value) else float(value)


class _Real(metaclass=_RealType):
    """Stands for `float`, as a conversion and as a dtype."""


@functools.cache
def _replacements() -> dict[int, Any]:
    """By the identity of what they replace."""
    # The remainder of `math` is not NumPy's, so it gets no rule.
    names = {"fabs": "fabs", "pow": "power", "atan2": "arctan2", "remainder": ""}
    names |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
    rules = {function: rule_for(names.get(name, name)) for name, function in vars(math).items() if callable(function)}
    table: dict[Any, Any] = {function: _unless_plain(function, rule) for function, rule in rules.items() if rule}
    table[math.log] = _unless_plain(math.log, lambda x, base=math.e: np.log(x) / np.log(base))
    table[math.fsum] = sum
    table[np.isscalar] = lambda x: isinstance(x, Symbolic) or np.isscalar(x)
    table |= {function: _converting(function) for function in (np.array, np.asarray, np.asanyarray)}
    fillers: dict[Any, float] = {np.zeros: 0.0, np.zeros_like: 0.0, np.ones: 1.0, np.ones_like: 1.0, np.empty: math.nan}
    table |= {f: _creating(f, x) for f, x in {**fillers, np.empty_like: math.nan, np.full: None, np.eye: None}.items()}
    table |= {max: _extreme(max, np.maximum), min: _extreme(min, np.minimum), float: _Real, np.float64: _Real}
    return {id(original): replacement for original, replacement in table.items()}


def _on_lists(function: Function) -> Function:
    """A function of NumPy that also finds the symbols within a list."""

    def call(*values: Any, **options: Any) -> Any:
        def lift(value: Any) -> Any:
            is_flat = isinstance(value, list | tuple) and any(isinstance(item, Symbolic) for item in value)
            return traced(np.array(value, object)) if is_flat and all(np.ndim(item) == 0 for item in value) else value

        return traced(function(*map(lift, values), **options))

    return call


class _Module:
    """A module whose members are seen through `_Copier.view`."""

    def __init__(self, module: types.ModuleType, view: Callable[[Any], Any]) -> None:
        self._module, self._view = module, view

    def __getattr__(self, name: str) -> Any:
        return self._view(getattr(self._module, name))


class _Copier:
    """Copies a function, and the user's other functions that it names."""

    def __init__(self) -> None:
        self._copies: dict[Function, Function] = {}

    def view(self, value: Any) -> Any:
        value = plain_form(value)
        if id(value) in _replacements():
            return _replacements()[id(value)]
        if isinstance(value, types.ModuleType):
            return _Module(value, self.view)
        if isinstance(value, type(np.sum)):
            return _on_lists(value)
        if isinstance(value, functools.partial):
            return functools.partial(self.view(value.func), *value.args, **value.keywords)
        if isinstance(value, types.MethodType):
            return types.MethodType(self.view(value.__func__), value.__self__)
        is_own = isinstance(value, types.FunctionType) and not value.__code__.co_filename.startswith(_INSTALLED)
        return self.copy(value) if is_own else value

    def copy(self, function: types.FunctionType) -> Function:
        if function not in self._copies:
            cells = tuple(types.CellType() for _ in function.__closure__ or ())
            names: dict[str, Any] = {"__builtins__": {name: self.view(value) for name, value in vars(builtins).items()}}
            copy = types.FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
            self._copies[function], copy.__kwdefaults__ = copy, function.__kwdefaults__
            used = _names_in(function.__code__)
            names |= {name: self.view(value) for name, value in list(function.__globals__.items()) if name in used}
            for cell, original in zip(cells, function.__closure__ or (), strict=True):
                with contextlib.suppress(ValueError):
                    cell.cell_contents = self.view(original.cell_contents)
        return self._copies[function]


def _names_in(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, type(code))))


def _refusal(error: BaseException) -> ArgumentError:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_INSTALLED)]
    place = f" at {frames[-1].filename}, line {frames[-1].lineno}, `{frames[-1].line}`" if frames else ""
    # NumPy hides the reason when it cannot store a value.
    cause = error.__cause__ or error
    return ArgumentError(f"the function cannot be traced{place}: {type(cause).__name__}: {cause}")


def formulas_of(function: Function, arguments: Callable[[], tuple[Any, ...]]) -> tuple[Any, Tape]:
    """The array of the formulas that `function` gives for fresh `arguments`, and what it has met."""
    copier, tape, paths = _Copier(), Tape(), iter(range(_MOST_PATHS))
    plain = plain_form(function)
    copy = copier.view(plain.__call__ if isinstance(plain.__call__, types.MethodType) else plain)

    def follow(answers: list[bool]) -> Any:
        if next(paths, None) is None:
            raise ValueError(f"it has more than {_MOST_PATHS} paths through its `if`s: use np.where")
        tape.answers, tape.tests = list(answers), []
        result = np.asarray(np.frompyfunc(expression, 1, 1)(_stacked(copy(*arguments()))), object)
        tests = tape.tests
        for depth in reversed(range(len(answers), len(tests))):
            other = follow([*answers, *[True] * (depth - len(answers)), False])
            if other.shape != result.shape:
                raise ValueError("its branches return different shapes")
            result = np.asarray(np.frompyfunc(functools.partial(either, tests[depth]), 2, 1)(result, other), object)
        return result

    token = TAPE.set(tape)
    try:
        with np.errstate(all="ignore"):
            return follow([]), tape
    except (Exception, Untraceable) as error:
        raise _refusal(error) from error
    finally:
        TAPE.reset(token)


def _stacked(value: Any) -> Any:
    return np.array(value, object)
