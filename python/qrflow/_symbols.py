"""Numbers and arrays that record what is done to them, as SymEngine's expressions.

All that has a kink or a jump is written as a choice between smooth pieces, which SymEngine can differentiate.
"""

from __future__ import annotations

import contextvars
import functools
import math
import numbers
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import symengine as se

# A deeper nest of decisions is taken for a loop that runs until it has converged.
_MOST_DECISIONS = 64


class Untraceable(BaseException):
    """An operation that has no formula. The user's `except Exception` must not swallow it."""


@dataclass
class Tape:
    """What the runs of a function have met."""

    # The answers that `if` is to get in this run, and the tests that it has asked about.
    answers: list[bool] = field(default_factory=list)
    tests: list[Any] = field(default_factory=list)
    # Expressions that pass through zero where a value may jump.
    surfaces: dict[Any, None] = field(default_factory=dict)
    has_kink: bool = False
    # A floor has no derivative, so a symbol stands for it until the end.
    floors: dict[Any, Any] = field(default_factory=dict)

    def decide(self, test: Any) -> bool:
        if test not in self.tests:
            if len(self.tests) == _MOST_DECISIONS:
                raise Untraceable("too many decisions depend on the state, as in a loop that runs until it converges")
            self.tests.append(test)
            self.answers += [True] * (len(self.tests) - len(self.answers))
        return self.answers[self.tests.index(test)]


TAPE = contextvars.ContextVar[Tape]("tape")


def expression(value: Any) -> Any:
    """The formula of a traced or a plain number."""
    if isinstance(value, Condition):
        return value.choose(se.Integer(1), se.Integer(0))
    if isinstance(value, Symbolic):
        return value.formula
    if isinstance(value, np.ndarray) and value.size == 1:
        return expression(value.item())
    if not isinstance(value, numbers.Real | np.bool_):
        raise Untraceable(f"only real numbers can be traced, and this is {value!r:.40}")
    number = float(value)
    return se.Integer(int(number)) if number.is_integer() and abs(number) <= 1024 else se.RealDouble(number)


def _forward(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda *operands: ufunc(*operands)


def _reflected(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda self, other: ufunc(other, self)


class Symbolic:
    """A traced number. Its operators are NumPy's functions, and those are in `_RULES`."""

    shape, ndim, size = (), 0, 1

    def __init__(self, formula: Any) -> None:
        self.formula = formula

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _call(function, arguments, options)

    def __bool__(self) -> bool:
        return bool(np.not_equal(self, 0))  # type: ignore[call-overload]

    def __float__(self) -> float:
        raise Untraceable(
            "a variable or a swept value is needed as a plain number. An array to fill must be from np.zeros"
        )

    __int__ = __index__ = __complex__ = __float__

    def __hash__(self) -> int:
        raise Untraceable("a variable or a swept value cannot be looked up in a set or a dict")

    def item(self) -> Symbolic:
        return self

    conjugate = item

    __round__ = __float__

    @property
    def real(self) -> Symbolic:
        return self


_BINARY = "add:add sub:subtract mul:multiply truediv:divide pow:power mod:mod floordiv:floor_divide"
_LOGICAL = "and:bitwise_and or:bitwise_or"
_COMPARING = "lt:less le:less_equal gt:greater ge:greater_equal eq:equal ne:not_equal"
_UNARY = "neg:negative pos:positive abs:abs invert:invert"
for _pair in f"{_BINARY} {_LOGICAL} {_COMPARING} {_UNARY}".split():
    _name, _ufunc = _pair.split(":")
    setattr(Symbolic, f"__{_name}__", _forward(getattr(np, _ufunc)))
    if _pair in f"{_BINARY} {_LOGICAL}".split():
        setattr(Symbolic, f"__r{_name}__", _reflected(getattr(np, _ufunc)))


class Condition(Symbolic):
    """A traced truth value, which changes on these `surfaces`."""

    def __init__(self, formula: Any, surfaces: tuple[Any, ...]) -> None:
        self.formula, self.surfaces = formula, surfaces

    def __bool__(self) -> bool:
        if not self.formula.free_symbols:
            return bool(self.formula)
        TAPE.get().surfaces.update(dict.fromkeys(self.surfaces))
        return TAPE.get().decide(self.formula)

    def choose(self, then: Any, otherwise: Any) -> Any:
        TAPE.get().surfaces.update(dict.fromkeys(self.surfaces))
        return either(self.formula, then, otherwise)


class SymbolicArray(np.ndarray[Any, Any]):
    """An array of objects, whose comparisons give conditions and so need no decision."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _call(function, arguments, options)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, SymbolicArray) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., np.where(key, value, self)
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        if np.dtype(dtype) not in (np.float64, object):
            raise Untraceable(f"a traced array cannot become {np.dtype(dtype)}")
        return self * 1


def traced(value: Any) -> Any:
    """An array of objects as a `SymbolicArray`, and anything else as it is."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolicArray) if value.ndim else value.item()
    return value


def _plain(value: Any) -> Any:
    """An operand that NumPy will not hand back to us."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value
    return np.asarray(value) if isinstance(value, Symbolic | SymbolicArray) else value


def _apply(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    out, rule = options.pop("out", None), _RULES.get(ufunc.__name__)
    if ufunc is np.add and method == "reduce":
        inputs = (inputs[0] * 1,)
    elif ufunc is np.add and all(isinstance(x, Condition) for x in inputs):
        raise Untraceable("NumPy adds truth values as `or`, and Python as numbers: write | or 1.0 * (...)")
    if rule and method == "__call__" and out is None and all(isinstance(x, Symbolic | float | int) for x in inputs):
        return rule(*inputs)
    options.pop("dtype", None)
    if ufunc.__name__ in ("matmul", "add", "multiply", "subtract"):
        function = ufunc
    elif rule:
        function = np.frompyfunc(rule, ufunc.nin, 1, identity=None)
    else:
        raise Untraceable(f"{ufunc.__name__} has no formula")
    result = traced(getattr(function, method)(*map(_plain, inputs), **options))
    if out is None:
        return result
    out[0][...] = result
    return out[0]


def _call(function: Any, arguments: Any, options: Any) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*arguments, **options)
    # These would compare or convert the entries behind our back.
    if function.__module__ != "numpy" or function in (
        np.argmax,
        np.argmin,
        np.argsort,
        np.sort,
        np.interp,
        np.isclose,
        np.nan_to_num,
        np.piecewise,
    ):
        raise Untraceable(f"{function.__name__} has no formula")
    if function in (np.sum, np.prod, np.max, np.min, np.amax, np.amin, np.any, np.all, np.mean, np.diff):
        return function._implementation(np.asarray(arguments[0]).view(SymbolicArray), *arguments[1:], **options)
    result = function(*map(_plain, arguments), **{name: _plain(value) for name, value in options.items()})
    return type(result)(map(traced, result)) if type(result) in (list, tuple) else traced(result)


def either(test: Any, then: Any, otherwise: Any) -> Any:
    """The formula of a choice."""
    return then if then == otherwise else se.Piecewise((then, test), (otherwise, True))


def _rule(formula: Callable[..., Any]) -> Callable[..., Symbolic]:
    return lambda *operands: Symbolic(se.sympify(formula(*map(expression, operands))))


def _comparison(relation: Callable[..., Any], has_surface: bool = True) -> Callable[..., Condition]:
    def compare(left: Any, right: Any) -> Condition:
        a, b = expression(left), expression(right)
        return Condition(relation(a, b), (a - b,) if has_surface else ())

    return compare


def _condition(value: Any) -> Condition:
    return value if isinstance(value, Condition) else _comparison(se.Ne, False)(value, 0)


def _logic(connective: Callable[..., Any]) -> Callable[..., Condition]:
    def connect(*operands: Any) -> Condition:
        tests = [_condition(operand) for operand in operands]
        return Condition(connective(*(test.formula for test in tests)), sum((test.surfaces for test in tests), ()))

    return connect


def _kink(test: Any, then: Any, otherwise: Any) -> Any:
    TAPE.get().has_kink = True
    return either(test, then, otherwise)


def _by_sign(x: Any, below: Any, at: Any, above: Any) -> Any:
    return Condition(se.Lt(0, x), (x,)).choose(above, either(se.Lt(x, 0), below, at))


def _floor(x: Any) -> Any:
    if not x.free_symbols:
        return math.floor(x)
    tape = TAPE.get()
    tape.surfaces[se.sin(math.pi * x)] = None
    return tape.floors.setdefault(se.floor(x), se.Symbol(f"floor{len(tape.floors)}"))


def _trunc(x: Any) -> Any:
    return either(se.Lt(x, 0), -_floor(-x), _floor(x))


_NAMES = "sin cos tan sinh cosh tanh exp log sqrt erf erfc".split()
_FORMULAS: dict[str, Callable[..., Any]] = {
    **{name: getattr(se, name) for name in _NAMES},
    **{f"arc{name}": getattr(se, f"a{name}") for name in _NAMES[:6]},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv},
    **{"power": operator.pow, "float_power": operator.pow, "negative": operator.neg},
    **{"positive": lambda x: x, "conjugate": lambda x: x, "square": lambda x: x**2, "reciprocal": lambda x: 1 / x},
    **{"log2": lambda x: se.log(x) / math.log(2), "log10": lambda x: se.log(x) / math.log(10)},
    **{
        "exp2": lambda x: 2**x,
        "hypot": lambda x, y: se.sqrt(x**2 + y**2),
        "expit": lambda x: either(se.Lt(x, 0), se.exp(x) / (1 + se.exp(x)), 1 / (1 + se.exp(-x))),
    },
    # These two forms keep their digits near 0.
    **{
        "expm1": lambda x: se.tanh(x / 2) * (se.exp(x) + 1),
        "log1p": lambda x: either(se.Lt(x, 1), 2 * se.atanh(x / (2 + x)), se.log(1 + x)),
    },
    **{"deg2rad": lambda x: x * (math.pi / 180), "radians": lambda x: x * (math.pi / 180)},
    # This only notes that the cut must be searched for.
    "arctan2": lambda y, x: _kink(se.Eq(x, 0), se.atan2(y, x), se.atan2(y, x)),
    **dict.fromkeys(["absolute", "fabs"], lambda x: _kink(se.Lt(x, 0), -x, x)),
    **dict.fromkeys(["maximum", "fmax"], lambda x, y: _kink(se.Lt(x, y), y, x)),
    **dict.fromkeys(["minimum", "fmin"], lambda x, y: _kink(se.Lt(y, x), y, x)),
    **{"sign": lambda x: _by_sign(x, -1, 0, 1), "heaviside": lambda x, at: _by_sign(x, 0, at, 1)},
    **{"floor": _floor, "ceil": lambda x: -_floor(-x), "trunc": _trunc},
    **{"floor_divide": lambda x, y: _floor(x / y), "remainder": lambda x, y: x - y * _floor(x / y)},
    "cbrt": lambda x: _kink(se.Lt(x, 0), -((-x) ** (1 / 3)), x ** (1 / 3)),
    "logaddexp": lambda x, y: either(se.Lt(x, y), y + se.log(1 + se.exp(x - y)), x + se.log(1 + se.exp(y - x))),
    "fmod": lambda x, y: x - y * _trunc(x / y),
}
_RULES: dict[str, Callable[..., Any]] = {
    **{name: _rule(formula) for name, formula in _FORMULAS.items()},
    **{"less": _comparison(se.Lt), "less_equal": _comparison(se.Le), "greater": _comparison(se.Gt)},
    **{"greater_equal": _comparison(se.Ge), "equal": _comparison(se.Eq, False), "not_equal": _comparison(se.Ne, False)},
    **dict.fromkeys(["logical_and", "bitwise_and"], _logic(se.And)),
    **dict.fromkeys(["logical_or", "bitwise_or"], _logic(se.Or)),
    **dict.fromkeys(["logical_not", "invert"], _logic(se.Not)),
    "clip": lambda x, low, high: _RULES["minimum"](_RULES["maximum"](x, low), high),
}


def _where(test: Any, then: Any, otherwise: Any) -> Any:
    def choose(test: Any, then: Any, otherwise: Any) -> Any:
        if not isinstance(test, Symbolic):
            return then if test else otherwise
        return Symbolic(_condition(test).choose(expression(then), expression(otherwise)))

    return traced(np.frompyfunc(choose, 3, 1)(*map(_plain, (test, then, otherwise))))


def _select(tests: Any, choices: Any, default: Any = 0) -> Any:
    return functools.reduce(
        lambda rest, pair: _where(pair[0], pair[1], rest), [*zip(tests, choices, strict=True)][::-1], default
    )


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _norm(x: Any, ord: float = 2, axis: int | None = None) -> Any:
    if ord not in (1, 2) or (np.ndim(x) > 1 and axis is None):
        raise Untraceable("only a vector's norms of order 1 and 2 have formulas")
    return np.sum(abs(x), axis=axis) if ord == 1 else np.sqrt(np.sum(x * x, axis=axis))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.linalg.norm: _norm,
}


def rule_for(name: str) -> Callable[..., Any] | None:
    """The traced form of NumPy's function of this `name`, for single numbers."""
    return _RULES.get(name)


def interpolated(x: Any, places: Any, values: Any) -> Any:
    """The broken line through some points, which goes on straight beyond them."""

    def piece(k: Any, values: Any) -> Any:
        return values[k] + (values[k + 1] - values[k]) * ((x - places[k]) / (places[k + 1] - places[k]))

    def among(first: int, end: int) -> Any:
        if end == first + 1:
            return expression(piece(first, values))
        middle = (first + end) // 2
        return _kink(se.Lt(expression(x), places[middle]), among(first, middle), among(middle, end))

    if isinstance(x, Symbolic):
        return Symbolic(among(0, len(places) - 1))
    return piece(
        np.clip(np.searchsorted(places, x) - 1, 0, len(places) - 2), np.array(values) if np.ndim(x) else values
    )
