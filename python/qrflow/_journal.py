"""The finished members of a sweep, in an SQLite file, which a kill leaves whole."""

import dataclasses
import functools
import hashlib
import json
import os
import sqlite3
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ._library import ArgumentError
from ._system import plain_form


def _words(value: Any, seen: set[int]) -> Iterator[bytes]:
    """What a value is, whatever its address. A function is its code, with the numbers and functions that it reads."""
    value = plain_form(value)
    if isinstance(value, np.ndarray | np.generic | int | float | complex):
        array = np.asarray(value, complex)
        yield f"{array.shape}".encode() + array.tobytes()
    elif isinstance(value, str | bytes | None):
        yield repr(value).encode()
    elif id(value) not in seen and not isinstance(value, types.ModuleType | type):
        for part in _parts(value):
            yield from _words(part, seen | {id(value)})


def _parts(value: Any) -> list[Any]:
    if isinstance(value, types.FunctionType):
        codes = [value.__code__]
        for code in codes:
            codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
        read = [value.__globals__.get(name) for code in codes for name in code.co_names]
        own = [item for item in read if getattr(item, "__module__", value.__module__) == value.__module__]
        return [value.__code__, value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()], own]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, Mapping):
        return [list(item) for item in value.items()]
    if isinstance(value, list | tuple):
        return [len(value), *value]
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return [type(value).__name__, [getattr(value, field.name) for field in fields] or getattr(value, "__dict__", None)]


class Journal:
    """It belongs to the sweep with this `description`."""

    def __init__(self, path: str | os.PathLike[str], description: Any) -> None:
        digest = hashlib.sha256(b"\0".join(_words(description, set()))).hexdigest()
        try:
            self._file = sqlite3.connect(path)
            try:
                stored = self._identify(digest)
            except sqlite3.Error:
                self.close()
                raise
        except sqlite3.Error as error:
            raise ArgumentError(f"the journal {os.fspath(path)} cannot be used: {error}") from None
        if stored != [(digest,)]:
            self.close()
            raise ArgumentError(
                f"the journal {os.fspath(path)} is of another sweep: the model, the values or the settings differ"
            )

    def _identify(self, digest: str) -> list[Any]:
        if not self._file.execute("SELECT name FROM sqlite_master").fetchall():
            tables = "CREATE TABLE members (number INTEGER PRIMARY KEY, outcome TEXT); CREATE TABLE sweep (digest TEXT)"
            self._file.executescript(f"BEGIN; {tables}; INSERT INTO sweep VALUES ('{digest}'); COMMIT")
        return self._file.execute("SELECT digest FROM sweep").fetchall()

    def read(self) -> dict[int, Any]:
        return {number: json.loads(outcome) for number, outcome in self._file.execute("SELECT * FROM members")}

    def write(self, outcomes: Mapping[int, Any]) -> None:
        with self._file:
            rows = [(number, json.dumps(outcome)) for number, outcome in outcomes.items()]
            self._file.executemany("INSERT OR REPLACE INTO members VALUES (?, ?)", rows)

    def close(self) -> None:
        self._file.close()
