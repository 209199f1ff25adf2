"""Native callbacks around functions that are under `numba.njit`.

A callback is written as source for the types at hand, and compiled once. `args` reach it through memory, so other
values need no new compilation. Numba would swallow an exception and report success. So on an exception, or a result of
the wrong shape, the callback hands the call to its twin in Python, where the error comes out as itself.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types

from ._numba_tools import at_address, call_address, compiled_form, on_stack, without_allocation
from ._system import CONTROL, LIKE_STATE, Function, System

_INT, _REAL, _REALS = types.intc, types.float64, types.CPointer(types.float64)
# The parameters of each kind of callback, between n and the user data.
_PARAMETERS = {
    "fun": {"t": _REAL, "y": _REALS, "out": _REALS},
    "jac": {"t": _REAL, "y": _REALS, "out": _REALS},
    "products": {"k": _INT, "t": _REAL, "y": _REALS, "x": _REALS, "out": _REALS},
    "surface": {"events": _INT, "t": _REAL, "y": _REALS, "out": _REALS},
    "reset": {"event": _INT, "t": _REAL, "y": _REALS, "out": _REALS},
    "delayed_fun": {"count": _INT, "t": _REAL, "y": _REALS, "past": _REALS, "out": _REALS},
    "delayed_jac": {"count": _INT, "t": _REAL, "y": _REALS, "past": _REALS, "out": _REALS},
    "varying_delays": {"t": _REAL, "out": _REALS},
    "diffusion": {"t": _REAL, "y": _REALS, "out": _REALS},
    "batch": {"m": _INT, "times": _REALS, "y": _REALS, "c": _REALS, "out": _REALS},
}
# A state of this many numbers takes 16 kB at most, which any thread's stack has to spare.
_LONGEST_ON_STACK = 1024

# A single call is a batch of m = 1 points. The try holds nothing but a call, as numba loses track of one around a loop.
_SOURCE = """
@njit(forceinline=True, no_cpython_wrapper=True)
def evaluate({parameters}, data):
    {setup}
    for point in range(m):
        {body}
    return True

def callback(n, {parameters}, user):
    control = carray(at_address(user[0]), 1, CONTROL)[0]
    if control.stop:
        return 1
    {note_time}
    data = carray(at_address(user[SLOT]), 1, DATA)[0]
    try:
        if evaluate({parameters}, data):
            return 0
    except Exception:
        pass
    return call_address(data.twin, (n, {parameters}, user))
"""


def callback(
    system: System, role: str, functions: Sequence[Function | None], parameters: int | None, slot: int, twin: int
) -> tuple[Any, Any]:
    """The compiled callback, and the data that must outlive it. `twin` is the address of the one in Python."""
    args = [_plain(arg) for arg in system.args]
    pairs = zip(args, system.args, strict=True)
    system.copies += [(arg, given) for arg, given in pairs if isinstance(arg, np.ndarray) and arg is not given]
    fields: dict[str, Any] = {"twin": np.uintp(twin)}
    for i, arg in enumerate(args):
        if isinstance(arg, np.ndarray):
            fields[f"address{i}"] = np.uintp(arg.ctypes.data)
            fields |= {f"length{i}_{axis}": np.intp(length) for axis, length in enumerate(arg.shape)}
        elif isinstance(arg, np.generic):
            fields[f"arg{i}"] = arg
    data = np.array(tuple(fields.values()), np.dtype([(name, value.dtype) for name, value in fields.items()], True))
    system.slots[slot] = data.ctypes.data
    kinds = tuple(_Argument.of(arg) for arg in args)
    state = system.n, system.extra, None if role == "varying_delays" else system.dtype, system.element
    plan = _Plan(role, tuple(functions), *state, parameters, kinds, data.dtype, slot)
    versions = tuple(compiled_form(function, plan.argument_types()) for function in functions if function is not None)
    return _compile(plan, versions), (data, args)


def _plain(arg: Any) -> Any:
    if isinstance(arg, np.ndarray | list):
        return np.asarray(arg, order="C")
    return np.asarray(arg)[()] if isinstance(arg, int | float | complex) else arg


@dataclass(frozen=True)
class _Argument:
    """What the compiled code knows of one of `args`. All but numbers and arrays are constants in it."""

    kind: Any
    constant: Any
    element: Any

    @staticmethod
    def of(arg: Any) -> "_Argument":
        is_passed = isinstance(arg, np.ndarray | np.generic)
        return _Argument(numba.typeof(arg), None if is_passed else _Constant(arg), arg.dtype if is_passed else None)

    def expression(self, i: int) -> str:
        if self.constant is not None:
            return f"CONSTANT{i}"
        if not isinstance(self.kind, types.Array):
            return f"data.arg{i}"
        shape = "".join(f"data.length{i}_{axis}, " for axis in range(self.kind.ndim))
        return f"carray(at_address(data.address{i}), ({shape}), ELEMENT{i})"


class _Constant:
    """A value that is compiled in. Only a tuple of numbers equals another, as an array may change between runs."""

    def __init__(self, value: Any) -> None:
        is_plain = isinstance(value, tuple) and all(isinstance(item, int | float) for item in value)
        self.value, self._key = value, (type(value), repr(value)) if is_plain else object()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constant) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True)
class _Plan:
    """All that the source of a callback depends on."""

    role: str
    functions: tuple[Function | None, ...]
    n: int
    extra: tuple[int, ...]
    dtype: Any
    element: Any
    parameters: int | None
    args: tuple[_Argument, ...]
    data: Any
    slot: int

    @property
    def is_complex(self) -> bool:
        return bool(self.dtype == np.complex128)

    @property
    def length(self) -> int:
        return self.n // 2 if self.is_complex else self.n

    @property
    def signature(self) -> dict[str, Any]:
        return _PARAMETERS[self.role if self.parameters is None else "batch"]

    def arguments(self) -> list[tuple[str, Any]]:
        """The expression and the type of each argument of the user's functions."""
        listed = [("t" if self.parameters is None else "times[point]", _REAL)]
        if self.dtype is not None:
            listed.append(("state", numba.from_dtype(self.dtype)[::1]))
        if "past" in self.signature:
            entry = numba.from_dtype(self.dtype)
            listed.append(("lags.T", entry[::1, :]) if self.extra else ("lags[0]", entry[::1]))
        if self.role == "products" and self.element == np.complex128:
            listed.append((f"carray(x, (k, {2 * self.n})).copy().view(complex128).T", types.complex128[::1, :]))
        elif self.role == "products":
            listed.append((f"farray(x, ({self.n}, k)).T.copy().T", _REAL[::1, :]))
        listed += [(f"c[point + m * {j}]", _REAL) for j in range(self.parameters or 0)]
        return listed + [(arg.expression(i), arg.kind) for i, arg in enumerate(self.args)]

    def argument_types(self) -> tuple[Any, ...]:
        return tuple(kind for _, kind in self.arguments())

    def room(self, reals: int, shape: tuple[int, ...]) -> str:
        is_short = math.prod(shape) <= _LONGEST_ON_STACK
        return f"carray(on_stack({reals}), {shape}, STATE)" if is_short else f"empty({shape}, STATE)"

    def setup(self) -> list[str]:
        lines = ["m = 1"] if self.parameters is None else []
        if self.dtype is not None:
            lines.append(f"state = {self.room(self.n, (self.length,))}")
        if "past" in self.signature:
            m, k = math.prod(self.extra), f"{self.n} * j + {self.n // self.length} * i"
            entry = f"complex(past[{k}], past[{k} + 1])" if self.is_complex else f"past[{k}]"
            lines += [f"lags = {self.room(self.n * m, (m, self.length))}", f"for j in range({m}):"]
            lines.append(f"    for i in range({self.length}): lags[j, i] = {entry}")
        return lines

    def call(self, i: int, returns: Any) -> list[str]:
        """Calls function i on a fresh copy of the state, and stores its result."""
        entry = "complex(y[point + m * 2 * i], y[point + m * (2 * i + 1)])" if self.is_complex else "y[point + m * i]"
        lines = [f"for i in range({self.length}): state[i] = {entry}"] if self.dtype is not None else []
        lines.append(f"value{i} = function{i}({', '.join(expression for expression, _ in self.arguments())})")
        shapes: dict[str, tuple[Any, ...]] = {"jac": (self.n, self.n), "products": (self.n, "k"), "surface": (1,)}
        m = math.prod(self.extra)
        shapes |= {"delayed_jac": (self.n, self.n * (m + 1)), "varying_delays": (m,), "diffusion": (self.length, m)}
        first = str(i) if self.role == "surface" else "0"
        lines += self.store(f"value{i}", returns, shapes.get(self.role, (self.length,)), first, 1)
        return [f"if event == {i}:", *_indent(lines)] if self.role == "reset" else lines

    def store(self, value: str, kind: Any, shape: tuple[Any, ...], index: str, stride: int) -> list[str]:
        """The lines that store a `value` of this `kind` from entry `index` of out, with `stride` between its rows.

        A number is assigned, a tuple is unrolled, and an array or a list gets a loop. For a vector of two this gives

            if len(value0) != 2: return False
            for row1 in range(2):
                out[point + m * (0 + row1 * 1)] = value0[row1]

        Anything that does not have the `shape` returns False, and so is judged by the twin.
        """
        if isinstance(kind, types.Array) and kind.ndim == 0:
            return self.store(f"{value}[()]", kind.dtype, shape, index, stride)
        between_columns = self.length if self.role in LIKE_STATE else self.n
        is_number = isinstance(kind, types.Number) or (isinstance(kind, types.Boolean) and self.role != "surface")
        if is_number and all(length == 1 for length in shape):
            if self.element == np.complex128 or (self.is_complex and self.role in LIKE_STATE):
                # Numba takes the imaginary part of a literal integer for the integer itself.
                value, parts = f"({value} + 0j)", enumerate(["real", "imag"])
                return [f"out[point + m * (2 * ({index}) + {j})] = {value}.{part}" for j, part in parts]
            if not isinstance(kind, types.Complex):
                return [f"out[point + m * ({index})] = {value}"]
        elif shape and isinstance(kind, types.BaseTuple):
            lines = [f"if {len(kind)} != {shape[0]}: return False"]
            for j, item in enumerate(kind):
                lines += self.store(f"{value}[{j}]", item, shape[1:], f"{index} + {j * stride}", between_columns)
            return lines
        elif shape and isinstance(kind, types.Array | types.List):
            depth = getattr(kind, "ndim", 1)
            row, item = f"row{len(shape)}", kind.copy(ndim=depth - 1) if depth > 1 else kind.dtype
            inner = self.store(f"{value}[{row}]", item, shape[1:], f"{index} + {row} * {stride}", between_columns)
            check = f"if len({value}) != {shape[0]}: return False"
            return [check, f"for {row} in range({shape[0]}):", *_indent(inner)]
        return ["return False"]


def _indent(lines: list[str]) -> list[str]:
    return ["    " + line for line in lines]


@functools.lru_cache(maxsize=128)
def _compile(plan: _Plan, versions: tuple[Any, ...]) -> Any:
    """The `versions` of the functions serve only to renew the cache when the user recompiles one."""
    names: dict[str, Any] = {"njit": numba.njit, "carray": numba.carray, "farray": numba.farray, "empty": np.empty}
    names |= {"at_address": at_address, "call_address": call_address, "on_stack": on_stack}
    names |= {"CONTROL": np.dtype(CONTROL), "DATA": plan.data, "SLOT": plan.slot, "STATE": plan.dtype}
    names["complex128"] = np.complex128
    for i, arg in enumerate(plan.args):
        names |= {f"CONSTANT{i}": arg.constant and arg.constant.value, f"ELEMENT{i}": arg.element}

    body: list[str] = []
    for i, function in enumerate(plan.functions):
        if function is not None:
            names[f"function{i}"], returns = without_allocation(function, plan.argument_types())
            body += plan.call(i, returns)
    source = _SOURCE.format(
        parameters=", ".join(plan.signature),
        setup="\n    ".join(plan.setup()),
        body="\n        ".join(body),
        note_time="control.t = t" if plan.parameters is None else "",
    )
    exec(source, names)
    return numba.cfunc(_INT(_INT, *plan.signature.values(), types.CPointer(types.uintp)))(names["callback"])
