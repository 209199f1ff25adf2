"""XPPAUT's expressions, as trees of tuples, and its built-in functions."""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import lark
import numpy as np

from .._symbols import Symbolic, rule_for

# Published files nest about ten deep.
_DEEPEST = 40

# These are XPPAUT's own levels. A comparison binds as tightly as a power, and all go from left to right.
_GRAMMAR = r"""
?sum: product (LOW product)*
?product: signed (MIDDLE signed)*
?signed: power | "-" signed -> negative | "+" signed
?power: atom (HIGH operand)*
?operand: atom | "-" operand -> negative | "+" operand
?atom: NUMBER -> number
    | NAME -> name
    | NAME "(" sum ("," sum)* ")" -> call
    | "if" "(" sum ")" "then" "(" sum ")" "else" "(" sum ")" -> choice
    | "sum" "(" sum "," sum ")" "of" "(" sum ")" -> series
    | "(" sum ")"
LOW: "+" | "-" | "|"
MIDDLE: /\*(?!\*)/ | "/" | "&"
HIGH: "^" | "**" | "<=" | ">=" | "==" | "!=" | "<" | ">"
NAME: /i'|[a-z_][a-z0-9_]*/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?/
%ignore /[ \t]+/
"""

Tree = tuple[Any, ...]


class Fault(Exception):
    """What is wrong with a line. The reader adds its place."""


class _ToTuples(lark.Transformer[lark.Token, Tree]):
    def __default__(self, data: str, children: list[Any], meta: Any) -> Any:
        if data.startswith("_"):
            return lark.Tree(data, children)
        kind = "chain" if data in ("sum", "product", "power") else str(data)
        parts = [str(child) if isinstance(child, lark.Token) else child for child in children]
        return (kind, np.float64(parts[0])) if kind == "number" else (kind, *parts)


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="sum", parser="lalr", transformer=_ToTuples())


def parse(text: str) -> Tree:
    """The tree of an expression in lower case."""
    if max(itertools.accumulate((letter == "(") - (letter == ")") for letter in text), default=0) > _DEEPEST:
        raise Fault(f"parentheses nest more than {_DEEPEST} deep")
    try:
        tree: Any = _parser().parse(text)
    except lark.UnexpectedInput as error:
        is_short = getattr(error, "token", lark.Token("", "")).type == "$END"
        rest = text[max(error.column - 1, 0) :]
        raise Fault(
            "the expression is incomplete" if is_short else f"the expression cannot be read from {rest[:20]!r}"
        ) from None
    return tuple(tree)


def where(test: Any, then: Any, otherwise: Any) -> Any:
    """`np.where`, but a single number stays one."""
    chosen = np.where(test, then, otherwise)
    return chosen[()] if isinstance(chosen, np.ndarray) else chosen


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """XPPAUT has 1 and 0 for true and false."""
    return lambda *values: test(*values) * np.float64(1)


def _special(name: str) -> Callable[[Any], Any]:
    plain, rule = np.vectorize(getattr(math, name), [float]), rule_for(name)
    return lambda x: rule(x) if rule and isinstance(x, Symbolic) else plain(x)[()]


def _mod(x: Any, y: Any) -> Any:
    return np.mod(x, y) if isinstance(y, Symbolic) or np.all(y > 0) else np.fmod(x, y) + where(x < 0, y, 0)


OPERATORS: dict[str, Callable[..., Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": np.power, "**": np.power},
    **{"<": _truth(np.less), ">": _truth(np.greater), "<=": _truth(np.less_equal), ">=": _truth(np.greater_equal)},
    **{"==": _truth(np.equal), "!=": _truth(np.not_equal), "&": _truth(np.logical_and), "|": _truth(np.logical_or)},
}
# With the number of their arguments.
BUILT_IN: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign ceil".split()},
    **{name: (1, getattr(np, "arc" + name[1:])) for name in ("asin", "acos", "atan")},
    **{name: (1, _special(name)) for name in ("erf", "erfc")},
    **{
        "ln": (1, np.log),
        "flr": (1, np.floor),
        "heav": (1, _truth(lambda x: x >= 0)),
        "not": (1, _truth(np.logical_not)),
    },
    **{"atan2": (2, np.arctan2), "max": (2, np.maximum), "min": (2, np.minimum), "mod": (2, _mod)},
}
NOT_OFFERED = {
    **dict.fromkeys(["ran", "normal", "poisson"], "it is random; for noise, use wiener"),
    **dict.fromkeys(["besselj", "bessely", "besseli", "lgamma", "hom_bcs", "ishift"], "it has no formula here"),
}
