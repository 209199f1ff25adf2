"""The shared library, its constants and its failures."""

import enum
import importlib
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
        # A classic code gives -k for its argument k.
        self.status = Status(status) if status >= 0 else Status.BAD_ARGUMENT
        self.results = results

    def __reduce__(self) -> tuple[Any, ...]:
        return Error, (str(self), self.status, self.results)


class ArgumentError(Error, ValueError):
    """A bad argument that this package has found itself."""

    def __init__(self, message: str) -> None:
        super().__init__(message, Status.BAD_ARGUMENT)


class UnverifiedWarning(RuntimeWarning):
    """Exponents were reported although nearby orbits did not bear them out, or members of a sweep failed."""


def last_error() -> str:
    """The message of this thread's last failure."""
    return str(ffi.string(lib.qrflow_last_error()).decode(errors="replace"))


def check(status: int) -> None:
    """Raises for a failure of the call that this thread has just made."""
    if status:
        raise Error(last_error(), status)


def version() -> str:
    """The version of the library in the wheel."""
    return str(ffi.string(lib.qrflow_version()).decode())


def choice(name: str, what: str, names: tuple[str, ...]) -> int:
    """The header's constant for one of `names`, in either case."""
    if str(name).lower() not in names:
        raise ArgumentError(f"{what} is {name!r}, but must be one of {', '.join(names)}")
    return int(getattr(lib, "QRFLOW_" + name.upper()))
