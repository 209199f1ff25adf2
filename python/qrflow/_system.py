"""A user's functions as the callbacks of the C interface.

Every callback exists in Python, and checks what the function returns. If the functions are under `numba.njit`, a
native callback goes in front, and hands to the one in Python any call that it cannot finish itself.
"""

import contextlib
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any

import numpy as np

from ._arrays import Reals, State, entries, numbers, view
from ._library import ArgumentError, ffi
from ._model import Arrangement, Model, Swept, Traced, native

Function = Callable[..., Any]

# The first words of the user data of every callback. Native callbacks add their arguments.
CONTROL = [("stop", np.int64), ("t", np.float64)]
# The results of these are complex if the state is.
LIKE_STATE = ("fun", "reset", "delayed_fun", "history", "diffusion")


def is_compiled(function: object) -> bool:
    """Whether `function` is under `numba.njit`. If so, the user has already imported numba."""
    numba = sys.modules.get("numba")
    if numba is None or not isinstance(function, numba.core.dispatcher.Dispatcher):
        return False
    return not function.targetoptions.get("forceobj")


def plain_form(function: Any) -> Any:
    """The Python function within a `Model` or one under numba, and anything else as it is."""
    function = function.__wrapped__ if isinstance(function, Model) else function
    return function.py_func if is_compiled(function) else function


def as_tuple(args: Any) -> tuple[Any, ...]:
    """The further arguments of a function, of which a single one may stand alone."""
    if isinstance(args, Swept):
        args = args.arrangement.args(args.values)
    return tuple(args) if isinstance(args, tuple | list) else (args,)


def element_of(n: int, t: float, matrix: Any, products: Any, args: Any, x0: Any) -> Any:
    """The type of the entries of a linear system. A function is asked once, and any failure is left for the run."""
    if np.iscomplexobj(x0) or not (callable(matrix) or callable(products)):
        return np.complex128 if np.iscomplexobj(x0) or np.iscomplexobj(matrix) else np.float64
    # Complex products may fail on real columns, or lose their imaginary parts with a warning.
    for element in (np.float64, np.complex128)[: 1 if callable(matrix) else 2]:
        with contextlib.suppress(Exception), warnings.catch_warnings():
            warnings.filterwarnings("error", "Casting complex")
            x = () if callable(matrix) else (np.asfortranarray(np.ones((n, 2), element)),)
            value = numbers((matrix or products)(t, *x, *as_tuple(args)), "A")
            return np.complex128 if value.dtype.kind == "c" else np.float64
    return np.float64


class System:
    """Makes the callbacks of one run, keeps them alive, and holds the exception that has stopped it."""

    def __init__(self, n: int, dtype: Any, args: Any, element: Any = np.float64, start: Any = None) -> None:
        """A is `n` by `n`, and has entries of this `element`. `dtype` is that of the state, if there is one.

        `start` is a time and a state, near which a trace is checked.
        """
        self.n, self.dtype, self.element, self.args, self.start = n, dtype, element, as_tuple(args), start
        fixed = self.args
        self.swept = args if isinstance(args, Swept) else Swept(Arrangement(lambda _: fixed), ())
        # Each compares a trace with its function again.
        self.checks: list[Callable[[], None]] = []
        # What follows the state's length in the shape of `past`, or of the diffusion.
        self.extra: tuple[int, ...] = ()
        self.exception: BaseException | None = None
        self.is_native = False
        # Whether Python itself evaluates the field or the products.
        self.is_plain = False
        self._alive: list[Any] = []
        # Native callbacks read a row-major copy of any array in `args` that is laid out otherwise.
        self.copies: list[tuple[Any, Any]] = []
        self.control = np.zeros((), CONTROL)
        # Slot 0 is the control's address, and the others belong to native callbacks; see _numba.py.
        self.slots = np.zeros(1 + len(_TYPES), np.uintp)
        self.slots[0] = self.control.ctypes.data
        self.user = ffi.from_buffer(self.slots)

    def callback(self, role: str, *functions: Function | None, parameters: int | None = None) -> Any:
        """The C function for a `role` in `_TYPES`. A batch has a number of `parameters` before `args`."""
        given = [function for function in functions if function is not None]
        if not given:
            return ffi.NULL
        if not all(map(callable, given)):
            raise ArgumentError(f"{role} must be a function")
        slot = 1 + list(_TYPES).index(role)
        c_type = _TYPES[role] if parameters is None else "qrflow_batch_fn"
        if role not in ("history", "products") and self.start and all(isinstance(f, Model | Traced) for f in given):
            address, data = native(self, role, slot, functions, parameters is not None)
            self._alive.append(data)
            self.is_native = True
            return ffi.cast(c_type, address)
        body = getattr(self, "_" + role) if parameters is None else self._batch(role, parameters)
        control = self.control

        def guarded(*arguments: Any) -> int:
            if control["stop"]:
                return 1
            body(functions, *arguments[1:-1])
            return 0

        in_python = ffi.callback(c_type, guarded, error=1, onerror=self._keep)
        self._alive.append(in_python)
        # Typed containers and instances of a jitclass are neither plain memory nor constants.
        if role == "history" or not all(map(is_compiled, given)) or any(hasattr(a, "_numba_type_") for a in self.args):
            self.is_plain |= role in ("fun", "products")
            return in_python

        from . import _numba

        compiled, data = _numba.callback(self, role, functions, parameters, slot, int(ffi.cast("uintptr_t", in_python)))
        self._alive += [compiled, data]
        self.is_native = True
        return ffi.cast(c_type, compiled.address)

    def matrix_callback(self, matrix: Any) -> Any:
        """The C function for a Jacobian or an A(t), which may be a constant."""
        if callable(matrix):
            return self.callback("jac", matrix)
        constant = entries(matrix, "the matrix", self.element, (self.n, self.n))
        return self.callback("jac", lambda *_: constant)

    def refresh_copies(self) -> None:
        """Follows what the user has changed in place since the last call."""
        for copy, original in self.copies:
            copy[...] = original

    def stop(self, exception: BaseException) -> None:
        """Makes every callback stop the run. The first exception is the one that comes out."""
        if self.exception is None:
            self.exception = exception
        self.control["stop"] = 1

    def raise_if_stopped(self) -> None:
        """Raises what stopped the run, which can then go on."""
        exception, self.exception = self.exception, None
        self.control["stop"] = 0
        if exception is not None:
            raise exception

    def _keep(self, kind: type, exception: BaseException, traceback: TracebackType) -> None:
        self.stop(exception.with_traceback(traceback))

    def _point(self, t: float, y: Any) -> tuple[float] | tuple[float, State]:
        """The leading arguments of a function. The state is a copy, which the function may keep or change."""
        self.control["t"] = t
        return (t,) if self.dtype is None else (t, view(y, self.n).copy().view(self.dtype))

    def _store(self, out: Reals, value: Any, role: str) -> None:
        array = numbers(value, f"the result of {role}")
        # SymPy's matrices give a vector as a column.
        array = array[:, 0] if out.ndim == 1 and array.shape == (len(out), 1) and array.dtype.kind != "c" else array
        if role == "fun" and array.dtype == np.float16:
            raise ArgumentError(f"fun returned {array.dtype}, whose rounding swamps the tangents: use float64")
        if role == "surface" and array.dtype.kind == "b":
            raise ArgumentError("surface returned a truth value, but must return a number that passes through zero")
        if role in LIKE_STATE and self.dtype == np.complex128:
            size = (len(out) // 2, *out.shape[1:])
            if array.shape != size and not array.size == out.size // 2 == 1:
                raise ArgumentError(f"{role} returned the shape {array.shape}, but must return {size}")
            out[0::2], out[1::2] = array.real, array.imag
        elif array.dtype.kind == "c" and out.dtype.kind != "c":
            remedy = "give a complex y0" if role in LIKE_STATE else "a matrix acts on (re, im, re, im, ...)"
            remedy = "only Solver.linear, with a complex x0, and evans take them" if self.dtype is None else remedy
            raise ArgumentError(f"{role} returned complex numbers, but must return reals: {remedy}")
        elif array.shape == out.shape or array.size == out.size == 1:
            out[...] = array
        else:
            raise ArgumentError(f"{role} returned the shape {array.shape}, but must return {out.shape}")

    def _fun(self, functions: Sequence[Function], t: float, y: Any, out: Any) -> None:
        self._store(view(out, self.n), functions[0](*self._point(t, y), *self.args), "fun")

    def _jac(self, functions: Sequence[Function], t: float, y: Any, out: Any) -> None:
        value = functions[0](*self._point(t, y), *self.args)
        self._store(view(out, self.n, self.n, element=self.element), value, "matrix" if self.dtype is None else "jac")

    def _products(self, functions: Sequence[Function], k: int, t: float, y: Any, x: Any, out: Any) -> None:
        x, out = (view(address, self.n, k, element=self.element) for address in (x, out))
        self._store(out, functions[0](*self._point(t, y), x.copy(order="F"), *self.args), "products")

    def _surface(self, functions: Sequence[Function], m: int, t: float, y: Any, out: Any) -> None:
        for i, function in enumerate(functions):
            self._store(view(out + i), function(*self._point(t, y), *self.args), "surface")

    def _reset(self, functions: Sequence[Function | None], event: int, t: float, y: Any, out: Any) -> None:
        if (function := functions[event]) is not None:
            self._store(view(out, self.n), function(*self._point(t, y), *self.args), "reset")

    def _with_past(self, function: Function, m: int, t: float, y: Any, past: Any) -> Any:
        lags = view(past, self.n * m).copy().view(self.dtype).reshape(*self.extra, -1).T
        return function(*self._point(t, y), lags, *self.args)

    def _delayed_fun(self, functions: Sequence[Function], m: int, t: float, y: Any, past: Any, out: Any) -> None:
        self._store(view(out, self.n), self._with_past(functions[0], m, t, y, past), "fun")

    def _delayed_jac(self, functions: Sequence[Function], m: int, t: float, y: Any, past: Any, out: Any) -> None:
        self._store(view(out, self.n, self.n * (m + 1)), self._with_past(functions[0], m, t, y, past), "jac")

    def _history(self, functions: Sequence[Function], t: float, out: Any) -> None:
        self._store(view(out, self.n), functions[0](t, *self.args), "history")

    def _varying_delays(self, functions: Sequence[Function], t: float, out: Any) -> None:
        self._store(view(out, math.prod(self.extra)), functions[0](t, *self.args), "varying_delays")

    def _diffusion(self, functions: Sequence[Function], t: float, y: Any, out: Any) -> None:
        self._store(view(out, self.n, *self.extra), functions[0](*self._point(t, y), *self.args), "diffusion")

    def _batch(self, role: str, k: int) -> Function:
        shape = (self.n,) if role == "fun" else (self.n, self.n)

        def body(functions: Sequence[Function], m: int, t: Any, y: Any, c: Any, out: Any) -> None:
            points, results = view(y, m, self.n).copy(order="C").view(self.dtype), view(out, m, *shape)
            rows = view(c, m, k).tolist() if k else [()] * m
            for i in range(m):
                self._store(results[i], functions[0](t[i], points[i], *rows[i], *self.args), role)

        return body


_TYPES = {
    "fun": "qrflow_field_fn",
    "jac": "qrflow_matrix_fn",
    "products": "qrflow_apply_fn",
    "surface": "qrflow_event_fn",
    "reset": "qrflow_reset_fn",
    "delayed_fun": "qrflow_delay_fn",
    "delayed_jac": "qrflow_delay_fn",
    "history": "qrflow_history_fn",
    "varying_delays": "qrflow_history_fn",
    "diffusion": "qrflow_field_fn",
}
