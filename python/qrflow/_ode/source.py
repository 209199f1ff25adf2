"""The statements of a file, sorted by what they define."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .._library import ArgumentError
from .expressions import BUILT_IN, Fault, Tree, parse
from .lines import Line, statements, text_of

_MOST_POINTS = 10_000
_NAME = r"[a-z_][a-z0-9_]*"
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
# XPPAUT knows a keyword by its first letters.
_IGNORED = ("bdry", "bndry", "boundary", "set", "only")
_NOT_OFFERED = {
    "v": "integral equations",
    "ma": "Markov chains",
    "so": "DAEs",
    "e": "export and its libraries",
    "sp": "special sums",
    "op": "files of options",
}


class Formula(NamedTuple):
    line: Line
    tree: Tree
    arguments: tuple[str, ...] = ()


class Table(NamedTuple):
    """Evenly spaced values, or a formula in t for so many."""

    low: float
    high: float
    size: int
    values: list[float] | Formula


class Flag(NamedTuple):
    """A `global` statement."""

    sign: int
    condition: Formula
    actions: list[tuple[str, Formula]]


def _number(text: str) -> float:
    if not re.fullmatch(_NUMBER, text) or not math.isfinite(float(text)):
        raise Fault(f"{text[:30]!r} is not a number")
    return float(text)


def _pairs(text: str) -> list[tuple[str, str]]:
    """Those of `a=1, b = 2 c`."""
    items = re.sub(r"\s*=\s*", "=", text).replace(",", " ").replace(";", " ").split()
    return [(name, value if equals else "0") for name, equals, value in (item.partition("=") for item in items)]


@dataclass
class Source:
    """Each dict is in the order of the file."""

    path: Path
    equations: dict[str, Formula] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    derived: dict[str, Formula] = field(default_factory=dict)
    fixed: dict[str, Formula] = field(default_factory=dict)
    functions: dict[str, Formula] = field(default_factory=dict)
    auxiliaries: dict[str, Formula] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    wieners: list[str] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    # A value for the start, and a formula in t for the time before it.
    initial: dict[str, Formula] = field(default_factory=dict)
    histories: dict[str, Formula] = field(default_factory=dict)
    options: dict[str, tuple[Line, str]] = field(default_factory=dict)
    is_map: bool = False
    defined_at: dict[str, Line] = field(default_factory=dict)

    def option(self, default: float, *names: str) -> float:
        """The number under the first of these `names` that the file has."""
        line, text = next((self.options[name] for name in names if name in self.options), (None, ""))
        try:
            return _number(text) if line else default
        except Fault as fault:
            raise line.refusal(fault) if line else fault from None

    @property
    def method(self) -> str:
        """The letter by which XPPAUT knows it."""
        return self.options["meth"][1][:1] if "meth" in self.options else "r"

    def _new(self, name: str, line: Line) -> str:
        if not re.fullmatch(_NAME, name):
            raise Fault(f"{name[:30]!r} is not a name")
        if name in self.defined_at or name in BUILT_IN or name in ("t", "pi", "delay", "shift"):
            earlier = self.defined_at.get(name)
            raise Fault(
                f"{name} is already defined, on line {earlier.number}" if earlier else f"{name} is a reserved word"
            )
        self.defined_at[name] = line
        return name

    def _keyword(self, word: str, rest: str, line: Line) -> None:
        for start, what in _NOT_OFFERED.items():
            if word.startswith(start):
                raise Fault(f"{what} are not offered")
        if word[0] in "pn":
            for name, value in _pairs(rest):
                (self.parameters if word[0] == "p" else self.numbers)[self._new(name, line)] = _number(value)
        elif word[0] == "i":
            self.initial |= {name: Formula(line, parse(repr(_number(value)))) for name, value in _pairs(rest)}
        elif word[0] == "w":
            self.wieners += [self._new(name, line) for name, _ in _pairs(rest)]
        elif word[0] == "a" and "=" in rest:
            name, _, formula = rest.partition("=")
            if not re.fullmatch(r"[a-z_][\w.]*\s*", name) or name.strip() in ("t", *self.auxiliaries, *self.equations):
                raise Fault(f"{name.strip()[:30]!r} is no new name for an auxiliary")
            self.auxiliaries[name.strip()] = Formula(line, parse(formula))
        elif word[0] == "g":
            self._flag(rest, line)
        elif word[0] == "t":
            self._table(rest.split(), line)
        elif not any(known.startswith(word) for known in _IGNORED):
            raise Fault(f"{word[:30]!r} begins no statement that is known")

    def _flag(self, text: str, line: Line) -> None:
        if not (match := re.fullmatch(r"([-+]?[01])\s+(\{[^{}]*\}|[^{}]+)\s*\{([^{}]*)\}", text)):
            raise Fault("a global is written as: global 1 condition {name=formula; ...}")
        actions = [action.partition("=") for action in match[3].split(";") if action.strip()]
        formulas = [(name.strip(), Formula(line, parse(formula))) for name, _, formula in actions]
        self.flags.append(Flag(int(match[1]), Formula(line, parse(match[2].strip("{} "))), formulas))

    def _table(self, words: list[str], line: Line) -> None:
        if len(words) >= 6 and words[1] == "%":
            head, values = words[2:5], Formula(line, parse(" ".join(words[5:])), ("t",))
        elif len(words) == 2:
            try:
                listed = text_of(line.path.parent / line.typed.split()[-1]).lower().split()
            except ArgumentError as error:
                raise Fault(error) from None
            head, values = listed[:3], None
        else:
            raise Fault("a table is written as: table name file, or table name % points low high formula")
        size, low, high = map(_number, [*head, "", "", ""][:3])
        if not (2 <= size <= _MOST_POINTS and low < high and (values or len(listed) >= 3 + size)):
            raise Fault(f"a table needs a rising range, and all of its 2 to {_MOST_POINTS:,} points")
        self.tables[self._new(words[0], line)] = Table(
            low, high, int(size), values or [*map(_number, listed[3 : 3 + int(size)])]
        )

    def _definition(self, left: str, formula: Formula) -> None:
        line = formula.line
        if match := re.fullmatch(rf"({_NAME})'|d({_NAME})/dt|({_NAME})\(t\+1\)", left):
            self.equations[self._new(match[1] or match[2] or match[3], line)] = formula
            self.is_map |= bool(match[3])
        elif match := re.fullmatch(rf"({_NAME})\(0\)", left):
            self.initial[match[1]] = self.histories[match[1]] = formula
        elif match := re.fullmatch(rf"({_NAME})\(({_NAME}(?:,{_NAME})*)\)", left):
            self.functions[self._new(match[1], line)] = formula._replace(arguments=tuple(match[2].split(",")))
        elif left == "0":
            raise Fault("DAEs are not offered")
        else:
            (self.derived if left.startswith("!") else self.fixed)[self._new(left.removeprefix("!"), line)] = formula

    def _take(self, line: Line) -> None:
        text = line.typed.lower()
        left, equals, right = text.partition("=")
        if text.startswith("@"):
            self.options |= {re.sub("^meth.*", "meth", name): (line, value) for name, value in _pairs(text[1:])}
        elif match := re.fullmatch(r"([a-z]+)\s+([^\s='(/].*)|(b[a-z]*)\s+(\(.*)", text):
            self._keyword(match[1] or match[3], match[2] or "", line)
        elif equals:
            self._definition("".join(left.split()), Formula(line, parse(right)))
        else:
            raise Fault(f"{line.typed[:30]!r} is no statement: a comment begins with #, and a line goes on after a \\")


def read(path: Path) -> Source:
    """Reads up to `done`."""
    source = Source(path)
    for line in statements(path):
        if re.fullmatch(r"d|don?|done(\s[^=]*)?", line.typed.lower()):
            break
        try:
            source._take(line)
        except Fault as fault:
            raise line.refusal(fault) from None
    if not source.equations:
        raise ArgumentError(f"{path}: it has no equation")
    for name, formula in source.initial.items():
        if name not in source.equations:
            raise formula.line.refusal(f"{name[:30]} has an initial value, but no equation")
    source.is_map |= source.method == "d"
    return source
