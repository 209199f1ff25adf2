"""The zeros of an analytic function inside a contour, from its logarithm.

The argument principle counts them. The moments of d log f give guesses (Delves and Lyness, 1967), which the secant
method refines. Each zero that is found is divided out, so a multiple one is found as often as it counts.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import entries
from ._library import ArgumentError, Error, Status

Logarithm = Callable[[complex], complex]
Points = NDArray[np.complex128]

# The largest change of the phase between samples, and the largest distance of log f from a straight line there.
_TURN = 1.0
_BEND = 0.1
# A piece of a side is sampled at these shares. The first is so near its start that whole turns along it show there.
_PROBE = 1e-3
_SPLIT = 0.4142
# A piece of this share of the contour is as short as the errors of an Evans function allow.
_SHORTEST = 1e-9
_MOST_SAMPLES = 100_000
# Each finer sampling gives about ten times better guesses.
_REFINEMENTS = (1, 10, 100)
# The secant method gains only a fifth of a digit a step at a double zero.
_MOST_STEPS = 100


def _wrapped(change: complex) -> complex:
    return complex(change.real, math.remainder(change.imag, math.tau))


def _area(corners: Points) -> float:
    centred = corners - corners.mean()
    return float((centred.conj() * np.roll(centred, -1)).imag.sum()) / 2


def _corners(contour: ArrayLike) -> Points:
    corners = entries(contour, "contour", np.complex128)
    if corners.ndim != 1 or len(corners) < 3 or not np.isfinite(corners).all():
        raise ArgumentError("the contour must be the corners of a polygon: at least three finite numbers")
    if (area := _area(corners)) == 0:
        raise ArgumentError("the contour encloses nothing")
    return corners if area > 0 else corners[::-1]


def _follow(log_f: Logarithm, corners: Points, bend: float) -> tuple[Points, Points]:
    """Samples round the contour and back to its start, and the change of log f from each to the next."""

    def sample(z: complex) -> tuple[complex, complex]:
        if not cmath.isfinite(value := complex(log_f(complex(z)))):
            raise Error(f"the logarithm is {value} at {z}, on the contour", Status.NOT_FINITE)
        return z, value

    # Zeros in a thin contour are near its sides, where they turn the phase within about its width.
    perimeter = abs(corners - np.roll(corners, 1)).sum()
    shortest, longest = _SHORTEST * perimeter, 4 * _area(corners) / perimeter
    z, value = first = sample(corners[0])
    ahead, points, changes = [first, *map(sample, corners[:0:-1])], [z], list[complex]()
    while ahead:
        end, last = ahead[-1]
        middle, between = inner = sample(z + _SPLIT * (end - z))
        parts = _wrapped(between - value), _wrapped(last - between)
        is_straight = (
            abs(end - z) <= longest and abs(sum(parts).imag) <= _TURN and abs(parts[0] - _SPLIT * sum(parts)) <= bend
        )
        if is_straight and abs(_wrapped(sample(z + _PROBE * (end - z))[1] - value) / _PROBE - sum(parts)) < math.pi:
            points += [middle, end]
            changes += parts
            z, value = ahead.pop()
        elif abs(end - z) < shortest:
            raise ArgumentError(f"the function has a zero or a jump on the contour, near {z:.8g}: move the contour")
        elif len(points) > _MOST_SAMPLES:
            raise Error(f"the phase needs more than {_MOST_SAMPLES} samples", Status.TOO_MUCH_WORK)
        else:
            ahead.append(inner)
    return np.array(points), np.array(changes)


def _winding(changes: Points) -> int:
    return round(float(changes.imag.sum()) / math.tau)


def count_zeros(log_f: Logarithm, contour: ArrayLike) -> int:
    """The number of zeros of an analytic f inside a contour, less that of any poles.

    Args:
        log_f: Returns the logarithm of f at a complex number, with any phase, as `evans` does.
        contour: The corners of a polygon, in either sense. Its sides are sampled as finely as the phase needs.
    """
    return _winding(_follow(log_f, _corners(contour), _BEND)[1])


def _guesses(points: Points, changes: Points, count: int) -> Points:
    """The roots of the polynomial whose power sums are the moments, by Newton's identities."""
    centre, size = points.mean(), abs(points - points.mean()).max()
    z = (points - centre) / size
    moments = [
        (np.diff(z ** (k + 1)) / np.diff(z) * changes).sum() / ((k + 1) * math.tau * 1j) for k in range(count + 1)
    ]
    coefficients = [1.0 + 0j]
    for k in range(1, count + 1):
        coefficients.append(-sum(c * moments[k - j] for j, c in enumerate(coefficients)) / k)
    guesses: Points = centre + size * np.roots(coefficients)
    return guesses


def _secant(log_f: Logarithm, z: complex, corners: Points, tol: float) -> complex | None:
    """The zero to which the method converges from `z` with no step outside the contour, if it does."""

    def is_inside(z: complex) -> bool:
        return bool(abs(np.angle((np.roll(corners, -1) - z) * (corners - z).conj()).sum()) > math.pi)

    size = float(abs(corners - corners.mean()).max())
    if not is_inside(z):
        return None
    step, last, settled = complex(1e-4 * size), log_f(z), 0
    for _ in range(_MOST_STEPS):
        if not is_inside(z := z + step):
            return None
        value = log_f(z)
        # One small step may come from a far larger value at the last point.
        settled = settled + 1 if abs(step) <= tol * size else 0
        if value.real == -math.inf or settled == 2 or (settled and value == last):
            return z
        if value == last or not (last - value).real < math.log(np.finfo(float).max):
            return None
        step, last = step / (cmath.exp(last - value) - 1), value
    return None


def find_zeros(log_f: Logarithm, contour: ArrayLike, *, tol: float = 1e-7) -> Points:
    """The zeros that `count_zeros` counts, with the largest real part first.

    `tol` is the step at which a zero is accepted, relative to the size of the contour. The errors of f must allow it.
    """
    corners, found = _corners(contour), list[complex]()

    def deflated(z: complex) -> complex:
        return complex(log_f(complex(z))) - sum(cmath.log(z - zero or math.ulp(0)) for zero in found)

    for refinement in _REFINEMENTS:
        points, changes = _follow(deflated, corners, _BEND / refinement)
        while (count := _winding(changes)) > 0:
            zeros = (_secant(deflated, guess, corners, tol) for guess in _guesses(points, changes, count))
            if (zero := next((zero for zero in zeros if zero is not None), None)) is None:
                break
            found.append(zero)
            changes = changes - np.log((points[1:] - zero) / (points[:-1] - zero))
        if count <= 0:
            break
    zeros_found = np.array(sorted(found, key=lambda zero: -zero.real), np.complex128)
    if count < 0:
        raise ArgumentError("the function has poles inside the contour")
    if count > 0:
        remedy = "split the contour, or loosen tol"
        raise Error(
            f"{count} of {count + len(found)} zeros were not found: {remedy}", Status.TOO_MUCH_WORK, zeros_found
        )
    return zeros_found
