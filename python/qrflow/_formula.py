"""A traced function as formulas, and those as machine code, both by SymEngine."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import symengine as se

from ._arrays import Reals
from ._library import ArgumentError
from ._symbols import Symbolic, traced
from ._system import Function, plain_form
from ._tracing import formulas_of

# The machine code is compared with the function at this many points. It adds terms in another order, so an entry may
# differ by the share `_SAME`, or by as much as it changes when the point moves by the share `_NUDGE`.
_POINTS = 5
_SAME, _NUDGE = 1e-9, 1e-11
# A larger model is compiled with fewer passes, which would take longer than they save.
_MOST_TO_OPTIMISE = 400
# The Jacobian of so few variables is written whole.
_MOST_DENSE = 8


def _inputs(size: int) -> list[Any]:
    """SymEngine calls common subexpressions x0, x1 and so on, so these need another letter."""
    return [se.Symbol(f"u{i}") for i in range(size)]


@dataclass(frozen=True)
class Layout:
    """The arguments of a function: t, a state, any past of this shape, and the `args` for some swept values."""

    n: int
    past: tuple[int, ...] | None
    swept: int
    args: Callable[[Sequence[Any]], tuple[Any, ...]]

    @property
    def size(self) -> int:
        return 1 + self.n + (0 if self.past is None else self.n * math.prod(self.past)) + self.swept

    def symbols(self) -> list[Any]:
        return _inputs(self.size)

    def arguments(self, point: Any) -> tuple[Any, ...]:
        end = self.size - self.swept
        past = () if self.past is None else (point[1 + self.n : end].reshape(*self.past, self.n).T,)
        return point[0], *([point[1 : 1 + self.n]] if self.n else []), *past, *self.args(list(point[end:]))


class Code:
    """The machine code of some formulas."""

    def __init__(self, size: int, formulas: tuple[Any, ...], places: tuple[int, ...]) -> None:
        inputs, level = _inputs(size), 2 if len(formulas) < _MOST_TO_OPTIMISE else 1
        self.evaluate = se.Lambdify(inputs, list(formulas), backend="llvm", cse=True, opt_level=level)
        code, data = self.evaluate.as_ctypes()
        self.places = np.array(places, np.uintp)
        address = ctypes.cast(code, ctypes.c_void_p).value
        self.words = [address, data.value, size, len(formulas), self.places.ctypes.data if places else 0]


_compiled = functools.lru_cache(maxsize=64)(Code)


@dataclass(frozen=True)
class Formulas:
    """The entries of a result by columns. They still have symbols for their `floors`.

    Attributes:
        surfaces: Where they jump, as far as that can be evaluated everywhere.
        is_smooth: Whether they have no other jump, and no kink.
        places: For a sparse matrix, where its entries are.
    """

    layout: Layout
    entries: tuple[Any, ...]
    shape: tuple[int, ...]
    floors: dict[Any, Any]
    surfaces: tuple[Any, ...] = ()
    is_smooth: bool = True
    places: tuple[int, ...] = ()

    def whole(self, entry: Any) -> Any:
        for floor, symbol in reversed(self.floors.items()):
            entry = entry.xreplace({symbol: floor})
        return entry

    @functools.cached_property
    def code(self) -> Code:
        return _compiled(self.layout.size, tuple(map(self.whole, self.entries)), self.places)

    @functools.cached_property
    def jacobian(self) -> Formulas:
        """In the state, and then in the past."""
        n, columns = (
            len(self.entries),
            {x: j for j, x in enumerate(self.layout.symbols()[1 : self.layout.size - self.layout.swept])},
        )
        used = {i + n * columns[x]: (f, x) for i, f in enumerate(self.entries) for x in f.free_symbols if x in columns}
        places = tuple(sorted({0, *used})) if n > _MOST_DENSE else ()
        entries = (
            used[k][0].diff(used[k][1]) if k in used else se.Integer(0) for k in places or range(n * len(columns))
        )
        return replace(self, entries=tuple(entries), shape=(n, len(columns)), places=places)

    def pattern(self) -> Any:
        """Where a sparse matrix has entries, or None."""
        pattern = np.zeros(math.prod(self.shape), bool)
        pattern[list(self.places)] = True
        return pattern.reshape(self.shape, order="F") if self.places else None

    def depends_on(self, entry: Any, first: int, end: int) -> bool:
        """Whether an `entry` has any of these inputs."""
        return any(first <= int(str(x)[1:]) < end for x in self.whole(entry).free_symbols)

    def jumps(self, moving: int) -> list[Formulas]:
        """The surfaces that the time or the first `moving` variables can pass."""
        return [replace(self, entries=(g,), shape=()) for g in self.surfaces if self.depends_on(g, 0, 1 + moving)]

    @property
    def has_no_pulse(self) -> bool:
        """Whether nothing but its surfaces needs a search. A smooth formula in t may still be a brief pulse."""
        return self.is_smooth and not any(self.depends_on(entry, 0, 1) for entry in self.entries)

    def check(self, function: Function, near: Reals, points: Sequence[int] = range(_POINTS)) -> None:
        """Refuses formulas that differ from their `function`, at a point and around it."""
        random, end = np.random.default_rng(0), self.layout.size - self.layout.swept

        def value(point: Reals) -> Reals:
            return np.asarray(plain_form(function)(*self.layout.arguments(point.copy())), np.float64).ravel("F")

        for k in points:
            point, shifts = near.copy(), random.uniform(0, 1, end)
            point[:end] += (k / 4) * shifts * np.where(near[:end] == 0, 1, near[:end])
            found = self.code.evaluate(point).ravel()
            with np.errstate(all="ignore"):
                try:
                    wanted = value(point)
                    differs = ~np.isclose(found, wanted, _SAME, 0, equal_nan=True) & np.isfinite(wanted)
                    if differs.any():
                        nudged = self.code.evaluate(point * (1 + _NUDGE * random.uniform(-1, 1, len(point)))).ravel()
                        differs &= ~(abs(found - wanted) <= abs(nudged - found) + 1e-13 * np.nanmax(abs(wanted)))
                except (ArithmeticError, ValueError, TypeError):
                    # The point is outside the function's domain.
                    continue
            if differs.any():
                i, name = int(np.argmax(differs)), getattr(function, "__name__", "the function")
                raise ArgumentError(
                    f"{name} gives {wanted[i]} in entry {i}, where its trace gives {found[i]}. It must depend only on "
                    "its arguments, with no random numbers, and nothing that it reads may change once it is traced"
                )


def _is_total(formula: Any) -> bool:
    """Whether it is finite wherever its variables are, as far as its form tells."""
    if formula.atoms(se.log, se.asin, se.acos, se.acosh, se.atanh):
        return False
    return all(power.args[1].is_Integer or power.args[0] == se.E for power in formula.atoms(se.Pow))


def formulas(function: Function, layout: Layout, near: Reals) -> Formulas:
    """Traces a `function`, and checks it `near` a vector of its inputs."""
    symbols = layout.symbols()
    array, tape = formulas_of(function, lambda: layout.arguments(traced(np.array([*map(Symbolic, symbols)], object))))
    # A surface that is met twice may have either sign.
    distinct = {min(g, -g, key=str): None for g in tape.surfaces if g.free_symbols}
    total = tuple(filter(_is_total, distinct))
    is_smooth = not tape.has_kink and len(total) == len(distinct)
    found = Formulas(layout, tuple(map(se.sympify, array.ravel("F"))), array.shape, tape.floors, total, is_smooth)
    found.check(function, near)
    return found


def joined(parts: Sequence[Formulas]) -> Formulas:
    """One vector of all their entries."""
    entries = tuple(part.whole(entry) for part in parts for entry in part.entries)
    return Formulas(parts[0].layout, entries, (len(entries),), {})
