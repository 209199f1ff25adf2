"""The values of a file's names at one point. They may be numbers, arrays of samples, or the symbols of a trace."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._symbols import Symbolic, interpolated
from .expressions import BUILT_IN, NOT_OFFERED, OPERATORS, Fault, Tree, where
from .source import Formula, Source

# Sums and functions within functions could otherwise make one evaluation endless.
_MOST_OPERATIONS = 300_000
_DEEPEST_CALLS = 20

Delayed = Callable[[int, Any, Formula], Any]


class Scope:
    """`delayed(i, lag, formula)` gives variable i that long ago."""

    def __init__(self, source: Source, values: Mapping[str, Any], delayed: Delayed) -> None:
        self._source, self._delayed, self._left, self._tables = source, delayed, _MOST_OPERATIONS, dict[str, Any]()
        plain = {"pi": np.pi, **source.numbers, **dict.fromkeys(source.wieners, 0), **values}
        self.values = {name: np.float64(x) if isinstance(x, int | float) else x for name, x in plain.items()}
        self.define(source.derived)

    def define(self, formulas: Mapping[str, Formula]) -> None:
        """Evaluates them in order."""
        for name, formula in formulas.items():
            self.values[name] = self.value(formula)

    def value(self, formula: Formula, local: Mapping[str, Any] | None = None, depth: int = 0) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._of(formula.tree, (formula, local or {}, depth))
        except Fault as fault:
            raise formula.line.refusal(fault) from None
        except RecursionError:
            raise formula.line.refusal("its expressions and functions nest too deeply") from None

    def _of(self, tree: Tree, at: tuple[Formula, Mapping[str, Any], int]) -> Any:
        self._left -= 1
        if self._left < 0:
            raise Fault(f"one evaluation takes more than {_MOST_OPERATIONS:,} operations")
        match tree:
            case ("number", number):
                return number
            case ("name", name):
                return at[1][name] if name in at[1] else self._named(name)
            case ("negative", operand):
                return -self._of(operand, at)
            case ("chain", first, *rest):
                result = self._of(first, at)
                for sign, operand in zip(rest[::2], rest[1::2], strict=True):
                    result = OPERATORS[sign](result, self._of(operand, at))
                return result
            case ("choice", *parts):
                return where(*(self._of(part, at) for part in parts))
            case ("series", low, high, term):
                indices = range(self._whole(low, at), self._whole(high, at) + 1)
                return sum(
                    (self._of(term, (at[0], {**at[1], "i'": np.float64(i)}, at[2])) for i in indices), np.float64(0)
                )
            case ("call", "shift", ("name", name), offset):
                return self._named(self._shifted(name, self._whole(offset, at)))
            case ("call", "delay", ("name", name), lag):
                return self._past(name, self._of(lag, at), at[0])
            case ("call", "del_shft", ("name", name), offset, lag):
                return self._past(self._shifted(name, self._whole(offset, at)), self._of(lag, at), at[0])
        return self._call(tree[1], [self._of(argument, at) for argument in tree[2:]], at[2])

    def _named(self, name: str) -> Any:
        if name in self.values:
            return self.values[name]
        if name in self._source.defined_at:
            raise Fault(f"{name} has no value here: it is defined on line {self._source.defined_at[name].number}")
        raise Fault(
            f"{name} is an auxiliary, which no formula can use"
            if name in self._source.auxiliaries
            else f"{name} is not defined"
        )

    def _whole(self, tree: Tree, at: tuple[Formula, Mapping[str, Any], int]) -> int:
        value = self._of(tree, at)
        if isinstance(value, Symbolic) or np.ndim(value) or not np.isfinite(value):
            raise Fault("the limits of a sum, and a shift, must be constants")
        return int(value)

    def _shifted(self, name: str, offset: int) -> str:
        for group in (self._source.equations, self._source.fixed, self._source.parameters):
            if name in group and 0 <= (k := [*group].index(name) + offset) < len(group):
                return str([*group][k])
        raise Fault(f"a shift of {name} by {offset} leaves the names of its kind")

    def _past(self, name: str, lag: Any, formula: Formula) -> Any:
        if name not in self._source.equations:
            raise Fault(f"only a variable with an equation can be delayed, and {name} is none")
        return self._delayed([*self._source.equations].index(name), lag, formula)

    def _call(self, name: str, values: list[Any], depth: int) -> Any:
        function, table = self._source.functions.get(name), self._source.tables.get(name)
        if not (function or table or name in BUILT_IN):
            if name in ("delay", "shift", "del_shft"):
                raise Fault(f"{name} takes a variable's name, and then its other arguments")
            raise Fault(
                f"{name} is not offered: {NOT_OFFERED[name]}" if name in NOT_OFFERED else f"{name} is not a function"
            )
        wanted = len(function.arguments) if function else 1 if table else BUILT_IN[name][0]
        if len(values) != wanted:
            raise Fault(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, but has {len(values)}")
        if depth == _DEEPEST_CALLS:
            raise Fault(f"functions call each other more than {_DEEPEST_CALLS} deep")
        if function:
            return self.value(function, dict(zip(function.arguments, values, strict=True)), depth + 1)
        if not table:
            return BUILT_IN[name][1](*values)
        if name not in self._tables:
            places, given = np.linspace(table.low, table.high, table.size), table.values
            self._tables[name] = (
                places,
                [self.value(given, {"t": t}, depth + 1) for t in places] if isinstance(given, Formula) else given,
            )
        self._left -= table.size * isinstance(values[0], Symbolic)
        return interpolated(values[0], *self._tables[name])
