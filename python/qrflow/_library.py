"""The shared library, its constants and its failures."""

import enum
import importlib
import re
from typing import Any

# maturin makes this module, from the C header.
_native = importlib.import_module("qrflow._native")
ffi: Any = _native.ffi
lib: Any = _native.lib


class Status(enum.IntEnum):
    """The statuses of the C interface, under its names."""

    OK = lib.QRFLOW_OK
    TOO_MUCH_WORK = lib.QRFLOW_TOO_MUCH_WORK
    STEP_TOO_SMALL = lib.QRFLOW_STEP_TOO_SMALL
    NOT_FINITE = lib.QRFLOW_NOT_FINITE
    RANK_DEFICIENT = lib.QRFLOW_RANK_DEFICIENT
    OUT_OF_MEMORY = lib.QRFLOW_OUT_OF_MEMORY
    STOPPED = lib.QRFLOW_STOPPED
    BAD_ARGUMENT = lib.QRFLOW_BAD_ARGUMENT
    BAD_CHECKPOINT = lib.QRFLOW_BAD_CHECKPOINT
    INTERNAL = lib.QRFLOW_INTERNAL
    BAD_JACOBIAN = lib.QRFLOW_BAD_JACOBIAN
    TOO_FEW_COLUMNS = lib.QRFLOW_TOO_FEW_COLUMNS
    SLIDING = lib.QRFLOW_SLIDING
    UNVERIFIED = lib.QRFLOW_UNVERIFIED


class Error(RuntimeError):
    """A failure of the library, with its full message.

    Attributes:
        status: The `Status`.
        results: What the call would have returned, if the library still wrote it; otherwise None.
    """

    def __init__(self, message: str, status: int, results: Any = None) -> None:
        super().__init__(message)
        self.status, self.results = Status(status), results

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.status, self.results)


class ArgumentError(Error, ValueError):
    """The `Error` for a bad argument, or a call out of order."""

    def __init__(self, message: str, status: int = Status.BAD_ARGUMENT, results: Any = None) -> None:
        super().__init__(message, status, results)


class UnverifiedWarning(RuntimeWarning):
    """Exponents were reported although nearby orbits did not bear them out, or members of a sweep failed."""


def last_error() -> str:
    """The message of this thread's last failure."""
    return str(ffi.string(lib.qrflow_last_error()).decode(errors="replace"))


def last_members_error() -> str:
    """The same for a call with many members, without the number that one has within that call."""
    return re.sub(r"^member \d+\W*", "", last_error())


def failure(status: int) -> Error | None:
    """The failure, if any, of the call that this thread has just made. A classic code gives -k for its argument k."""
    if status < 0 or status == Status.BAD_ARGUMENT:
        return ArgumentError(last_error())
    return Error(last_error(), status) if status else None


def check(status: int) -> None:
    """Raises that failure."""
    if error := failure(status):
        raise error


def version() -> str:
    """The version of the library in the wheel."""
    return str(ffi.string(lib.qrflow_version()).decode())


def choice(name: str, what: str, names: tuple[str, ...]) -> int:
    """The header's constant for one of `names`, in either case."""
    if str(name).lower() not in names:
        raise ArgumentError(f"{what} is {name!r}, but must be one of {', '.join(names)}")
    return int(getattr(lib, "QRFLOW_" + name.upper()))
