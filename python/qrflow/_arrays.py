"""Between what users pass and the column-major doubles of the C interface."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._library import ArgumentError, ffi

Reals = NDArray[np.float64]
# Real or complex.
State = NDArray[np.inexact[Any]]


def numbers(value: ArrayLike, what: str) -> NDArray[Any]:
    """`value` as a dense array of any numeric type."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError as error:
        raise ArgumentError(f"{what} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise ArgumentError(f"{what} must be numbers, but is {value!r:.80}")
    return array


def entries(value: ArrayLike, what: str, element: Any, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    """A column-major copy of `value`. It is never broadcast, reshaped or robbed of an imaginary part."""
    array = numbers(value, what)
    if array.dtype.kind == "c" and element != np.complex128:
        raise ArgumentError(f"{what} is complex, but must be real")
    if shape is not None and array.shape != shape:
        raise ArgumentError(f"{what} has the shape {array.shape}, but needs {shape}")
    return np.array(array, dtype=element, order="F")


def reals(value: ArrayLike, what: str, shape: tuple[int, ...] | None = None) -> Reals:
    """The same for one that must be real."""
    return entries(value, what, np.float64, shape)


def states(value: ArrayLike, what: str, most_dimensions: int = 1) -> State:
    """A row-major copy of a state or of rows of states. Viewed as reals, each real part precedes its imaginary one."""
    array = np.atleast_1d(numbers(value, what))
    if array.ndim > most_dimensions or array.size == 0:
        raise ArgumentError(f"{what} has the shape {array.shape}, but a state must be a vector of one number or more")
    return np.array(array, dtype=np.complex128 if array.dtype.kind == "c" else np.float64, order="C")


def columns(
    value: ArrayLike, what: str, n: int | None = None, p: int | None = None, element: Any = np.float64
) -> NDArray[Any]:
    """A copy of an n by p matrix, where None allows any size. A vector is one column."""
    array = entries(value, what, element)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or n not in (None, array.shape[0]) or p not in (None, array.shape[1]):
        raise ArgumentError(f"{what} has the shape {array.shape}, but needs ({n or 'n'}, {p or 'p'})")
    return array


def compressed_columns(pattern: Any, n: int) -> tuple[NDArray[np.intc], NDArray[np.intc]]:
    """The column starts and the rows of the entries that a SciPy sparse matrix stores, or that are non-zero."""
    if np.shape(pattern) != (n, n):
        raise ArgumentError(f"sparsity has the shape {np.shape(pattern)}, but needs {(n, n)}")
    if hasattr(pattern, "tocsc"):
        compressed = pattern.tocsc()
        return compressed.indptr.astype(np.intc), compressed.indices.astype(np.intc)
    in_column, in_row = np.nonzero(numbers(pattern, "sparsity").T)
    return np.searchsorted(in_column, np.arange(n + 1)).astype(np.intc), in_row.astype(np.intc)


def joined_pairs(v: Reals, phases: Reals) -> State:
    """Vectors whose conjugate pairs are given by their two parts, as complex ones. It stays real if there are none."""
    seconds = np.flatnonzero(phases < 0)
    firsts = np.flatnonzero((phases > 0) & (phases < np.pi))[: len(seconds)]
    joined = v.astype(np.complex128)
    joined[:, firsts] += 1j * v[:, seconds]
    joined[:, seconds] = joined[:, firsts].conj()
    return joined if len(seconds) else v


def blank(*shape: int, element: Any = np.float64) -> NDArray[Any]:
    """Room for a result."""
    return np.full(shape, np.nan, element, order="F")


def pointer(value: Any) -> Any:
    """A contiguous array as a pointer that keeps it alive, None as NULL, and anything else as it is."""
    if not isinstance(value, np.ndarray):
        return ffi.NULL if value is None else value
    element = {"f": "double[]", "c": "double[]", "i": "int[]" if value.dtype == np.intc else "int64_t[]"}
    return ffi.from_buffer(element[value.dtype.kind], value.ravel(order="K"))


def view(address: Any, *shape: int, element: Any = np.float64) -> NDArray[Any]:
    """The library's column-major array at `address`, valid only within a callback."""
    size = 16 if element == np.complex128 else 8
    for length in shape:
        size *= length
    return np.ndarray(shape, element, ffi.buffer(address, size), order="F")
