"""A file's text as single statements, in lower case, with its arrays written out."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._library import ArgumentError

# XPPAUT itself takes 2,000 equations at most, on lines of 1,024 characters.
_MOST_CHARACTERS = 2_000_000
_MOST_STATEMENTS = 20_000
_LONGEST_STATEMENT = 20_000

_RANGE = re.compile(r"\[\s*(-?[0-9]{1,9})\s*\.\.\s*(-?[0-9]{1,9})\s*\]")
_INDEX = re.compile(r"(?<=(.))\[\s*(j|[0-9]{1,9})\s*(?:([-+*])\s*([0-9]{1,9})\s*)?\]", re.IGNORECASE)


class Line(NamedTuple):
    """A statement. `typed` keeps its capitals, for names and for paths."""

    path: Path
    number: int
    typed: str

    def refusal(self, cause: object) -> ArgumentError:
        return ArgumentError(f"{self.path}:{self.number}: {cause}")


def text_of(path: Path) -> str:
    """Bytes that are not UTF-8 can stand only in comments, so they need no meaning."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(_MOST_CHARACTERS + 1)
    except OSError as error:
        raise ArgumentError(f"{path}: {error.strerror}") from None
    if len(text) > _MOST_CHARACTERS:
        raise ArgumentError(f"{path}: it has more than {_MOST_CHARACTERS:,} characters")
    if "\0" in text:
        raise ArgumentError(f"{path}: it is not plain text. Save it as UTF-8")
    return (
        text.replace("\N{NO-BREAK SPACE}", " ")
        .replace("\N{MINUS SIGN}", "-")
        .replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    )


def _joined(path: Path) -> Iterator[Line]:
    first, parts = 0, list[str]()
    for number, text in enumerate([*text_of(path).split("\n"), ""], 1):
        if text.strip().lower().startswith("#include"):
            raise Line(path, number, text).refusal("#include is not offered: paste the file in")
        if re.search(r"^[^#\"]*\bint\s*[\[{]", text, re.IGNORECASE):
            raise Line(path, number, text).refusal("integral equations are not offered")
        text = "" if text.lstrip().startswith('"') else text.partition("#")[0].strip()
        first = first if parts else number
        parts.append(text.removesuffix("\\"))
        if not text.endswith("\\"):
            whole, parts = " ".join(parts).strip(), []
            if len(whole) > _LONGEST_STATEMENT:
                raise Line(path, first, "").refusal(f"a statement has more than {_LONGEST_STATEMENT:,} characters")
            if whole:
                yield Line(path, first, whole)


def _instance(line: Line, j: int) -> Line:
    def value(match: re.Match[str]) -> str:
        base, step = j if match[2] in "jJ" else int(match[2]), int(match[4] or 0)
        index = base * step if match[3] == "*" else base - step if match[3] == "-" else base + step
        if index < 0 and (match[1].isalnum() or match[1] == "_"):
            raise line.refusal(f"{match[0]} is {index} for j = {j}, which names nothing")
        return str(index)

    return line._replace(typed=_INDEX.sub(value, " " + _RANGE.sub("[j]", line.typed)).strip())


def statements(path: Path) -> Iterator[Line]:
    """They are read only as far as they are asked for, since anything may follow `done`."""
    lines, count, size = _joined(path), 0, 0
    for line in lines:
        span, block = _RANGE.search(line.typed), [line]
        if line.typed.startswith("%"):
            block = []
            # Without a range, it is a comment in the habit of MATLAB.
            for inner in lines if span else ():
                if inner.typed.startswith("%"):
                    break
                block.append(inner)
            else:
                if span:
                    raise line.refusal("this block has no closing %")
        indices = range(int(span[1]), int(span[2]) + 1) if span else range(1)
        count, size = (
            count + len(indices) * max(len(block), 1),
            size + len(indices) * sum(len(inner.typed) for inner in block),
        )
        if not indices:
            raise line.refusal("an array's range must not fall")
        if count > _MOST_STATEMENTS or size > _MOST_CHARACTERS:
            raise line.refusal(
                f"with its arrays written out, the file has more than {_MOST_STATEMENTS:,} statements "
                f"or {_MOST_CHARACTERS:,} characters"
            )
        yield from (
            _instance(inner, j) if span or re.search(r"\w\[[0-9]+\]", inner.typed) else inner
            for j in indices
            for inner in block
        )
