"""Traced models, and what a run learns from one. SymEngine is imported only once a model is used."""

from __future__ import annotations

import functools
import math
import sys
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ._library import ArgumentError, Error, Status, ffi, lib

if TYPE_CHECKING:
    from ._formula import Formulas
    from ._system import Function, System

# Past this many variables a stored Jacobian costs more than differences, and only its pattern is given.
_MOST_FOR_MATRIX = 500

Result = TypeVar("Result")


class Model:
    """A function that `trace` has marked. It can still be called."""

    def __init__(self, function: Function) -> None:
        self.__wrapped__, self.__name__ = function, getattr(function, "__name__", "the function")

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """Calls the plain function."""
        return self.__wrapped__(*arguments, **options)

    def brings(self, args: tuple[Any, ...]) -> dict[str, Any]:
        """The options of a `Solver` that belong to the model. One from a file has some."""
        return {}

    def __get__(self, instance: object, owner: type) -> Model:
        return self if instance is None else Model(types.MethodType(self.__wrapped__, instance))

    def __reduce__(self) -> tuple[Any, ...] | str:
        # As a decorator it has taken the function's name, by which alone pickle can find either.
        self.__module__ = getattr(self.__wrapped__, "__module__", __name__)
        is_named = getattr(sys.modules.get(self.__module__), self.__name__, None) is self
        return self.__name__ if is_named else (Model, (self.__wrapped__,))


def brought_by(fun: Function, args: tuple[Any, ...] = ()) -> dict[str, Any]:
    """The options of a `Solver` that come with any function."""
    return fun.brings(args) if isinstance(fun, Model) else {}


def trace(fun: Any, variables: Sequence[Any] = (), parameters: Sequence[Any] = (), t: Any = None) -> Model:
    """Makes a plain function run natively, with an exact Jacobian up to 500 variables. It goes wherever `fun` does.

    Each run traces it with that run's `args`, and checks the trace. What cannot be traced raises `ArgumentError` there,
    with the line at fault. The run's events, resets, diffusion and varying delays are traced too, where they can be.

    Args:
        fun: A function as for `solve_ivp`, or a sequence of SymPy's expressions.
        variables: For expressions, the symbols of the state.
        parameters: For expressions, those of `args`.
        t: For expressions, that of the time.
    """
    try:
        import symengine  # noqa: F401
    except ImportError as error:
        raise ImportError("tracing needs SymEngine: pip install 'qrflow[trace]'") from error
    if callable(fun):
        return fun if isinstance(fun, Model) else Model(fun)
    import sympy

    entries = [sympy.sympify(entry, strict=True) for entry in fun]
    if unknown := set().union(*(entry.free_symbols for entry in entries)) - {t, *variables, *parameters}:
        raise ArgumentError(
            f"these symbols are not among the variables, the parameters and t: {sorted(map(str, unknown))}"
        )
    return Model(sympy.lambdify([t or sympy.Dummy(), list(variables), *parameters], entries, "numpy"))


@dataclass
class Arrangement:
    """How the values of a sweep become `args`. Its members share their `traces`, in which those values are symbols."""

    args: Function
    traces: dict[Any, Formulas] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Arrangement, (self.args,)


@dataclass
class Swept:
    """The `args` of one member."""

    arrangement: Arrangement
    values: Sequence[float]


class Traced:
    """The formulas of a function in one run."""

    def __init__(self, formulas: Formulas, system: System) -> None:
        self.formulas, self._values = formulas, system.swept.values

    def __call__(self, t: float, y: Any, *_: Any) -> Any:
        """For a surface or a reset beside one that could not be traced."""
        return self.formulas.code.evaluate([t, *y, *self._values])


def traced(system: System, role: str, function: Function) -> Traced:
    """Traces a `function` for a `role`, and checks its shape."""
    from ._formula import Layout, formulas

    if isinstance(function, Traced):
        return function
    if system.dtype != np.float64:
        raise ArgumentError("only a real state can be traced: give real and imaginary parts a variable each")
    (t, y), swept, n, m = system.start, system.swept, system.n, math.prod(system.extra)
    has_past, key = role.startswith("delayed"), (role, function)
    layout = Layout(
        0 if role == "varying_delays" else n,
        system.extra if has_past else None,
        len(swept.values),
        swept.arrangement.args,
    )
    near = np.concatenate([[t], np.tile(y[: layout.n], 1 + m * has_past), swept.values])
    if key not in swept.arrangement.traces:
        swept.arrangement.traces[key] = formulas(function, layout, near)
    found = swept.arrangement.traces[key]
    shapes = {
        "jac": (n, n),
        "delayed_jac": (n, n * (m + 1)),
        "surface": (),
        "varying_delays": (m,),
        "diffusion": (n, m),
    }
    wanted = shapes.get(role, (n,))
    if [k for k in found.shape if k != 1] != [k for k in wanted if k != 1]:
        raise ArgumentError(
            f"{role.removeprefix('delayed_')} returned the shape {found.shape}, but must return {wanted}"
        )
    system.checks.append(functools.partial(found.check, function, near, [1]))
    return Traced(found, system)


def if_traceable(system: System, role: str, function: Any) -> Any:
    """A function that goes with a traced field: traced too, or else as it is."""
    try:
        return traced(system, role, function) if callable(function) else function
    except ArgumentError:
        if isinstance(function, Model):
            raise
        return function


def jacobian_of(system: System, fun: Traced) -> Traced | None:
    """The exact Jacobian, unless differences serve better."""
    return Traced(fun.formulas.jacobian, system) if system.n <= _MOST_FOR_MATRIX else None


def native(
    system: System, role: str, slot: int, functions: Sequence[Function | None], is_batch: bool
) -> tuple[Any, Any]:
    """The callback for traced `functions`, and what must outlive it."""
    from ._formula import joined

    parts = [function and traced(system, role, function).formulas for function in functions]
    if role == "surface":
        parts = [joined([part for part in parts if part])]
    values = np.array(system.swept.values, np.float64)
    # These are the words of `Formula` in formulas.rs.
    rows = [[*part.code.words, values.ctypes.data, len(values)] if part else [0] * 7 for part in parts]
    words = np.array(rows, np.uintp)
    system.slots[slot] = words.ctypes.data
    return ffi.cast("void *", lib.qrflow_python_callback(slot, is_batch)), (parts, values, words)


def or_by_differences(fun: Function, jac: Any, run: Callable[[Any], Result]) -> Result:
    """`run(jac)`, and again with no Jacobian if a trace's has failed. Its formula is ∞/∞ far out on a sigmoid."""
    try:
        return run(jac)
    except Error as error:
        if not (isinstance(fun, Model) and jac is None and error.status == Status.NOT_FINITE):
            raise
    return run(False)
