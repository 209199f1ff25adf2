"""Traced models, and the calls that sample their orbits."""

import dataclasses
import math
from math import exp

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import qrflow

MATRIX = np.array([[-1.0, 2, 0], [0, -1, 1], [-1, 0, -0.5]])


def lorenz(t, u, rho=28, sigma=10):
    x, y, z = u
    return [sigma * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z]


def gate(v):
    return 1 / (1 + exp(-v))


def filled(t, y):
    d = np.zeros(3)
    d[0] = math.sin(y[1]) - gate(float(y[0]))
    d[1:] = -(np.asarray(y, dtype=float)[:2] ** 3)
    d += np.exp(-t) * np.ones_like(y)
    return d


def branches(t, y):
    if y[0] > 0.5 and not y[1] < 0:
        pull = 1
    elif t % 1 < 0.5:
        pull = 0.3 * y[2]
    else:
        pull = 2
    return y[1] + 1, pull, -y[2]


def clipped(t, y):
    y = y.copy()
    y[y < 0.25] = 0.25
    return np.concatenate([[-y.sum()], np.diff(y)])


@dataclasses.dataclass
class Spring:
    k: float

    def __call__(self, t, y):
        return y[1], -self.k * math.atan(y[0]), math.log(2 + y[2] ** 2, 10)


@pytest.mark.parametrize(
    "fun",
    [
        lorenz,
        filled,
        branches,
        clipped,
        Spring(2),
        lambda t, y: (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + 8,
        lambda t, y: MATRIX @ np.tanh(y) + MATRIX.T.dot(y) - np.dot(y, y) * y / np.linalg.norm(y),
        lambda t, y: np.sin(y[None, :] - y[:, None]).sum(axis=1) + np.mean(y) + np.cross(y, [0, 0, 1]),
        lambda t, y: [abs(y[1]) - 1, min(y[0], 0.2, y[2]), -max(y) - np.max(y)],
        lambda t, y: np.where(y > 0.5, 2 * y, 1) + np.clip(-y, -0.6, 0) * np.sign(y + 9) + (y > 0.4),
        lambda t, y: np.array([np.hypot(y[0], 1), np.heaviside(t - 0.5, 0), np.sum([y[0], np.expm1(-y[2])])]),
    ],
)
def test_the_orbit_and_its_tangents_are_the_plain_function_s(fun):
    def end(y0):
        return solve_ivp(fun, (0, 0.9), y0, method="DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    y0, direction = np.array([0.3, 0.2, 0.7]), np.array([0.6, 0, 0.8])
    solver = qrflow.Solver(qrflow.trace(fun), y0, x0=direction, tol=1e-11)
    solver.advance(0.9)
    assert_allclose(solver.y, end(y0), atol=1e-7)
    tangent = (end(y0 + 1e-4 * direction) - end(y0 - 1e-4 * direction)) / 2e-4
    assert_allclose(solver.q[:, 0] * np.exp(solver.log_r), tangent, atol=1e-4)
    assert solver.statistics["matrix_calls"] and not solver.fired


def until_converged(t, y):
    x = y[0]
    while abs(x * x - 2) > 1e-12:
        x = x / 2 + 1 / x
    return [x]


@pytest.mark.parametrize(
    ("fun", "text"),
    [
        (lambda t, y: [np.interp(y[0], [0, 1], [1, 0])], r"line \d+, `.*np.interp"),
        (lambda t, y: [MATRIX[0, int(y[0])]], "plain number"),
        (lambda t, y: np.abs(1j * y), "real numbers"),
        (lambda t, y: -y + np.random.randn(), "no random numbers"),
        (lambda t, y: [y[0], y[0]], "shape"),
        (lambda t, y: [y[1]], "IndexError"),
        (lambda t, y: y * (t // 1 in {2, 3}), "set or a dict"),
        (lambda t, y: (y > 50) + (y > 60), "truth values"),
        (until_converged, "converges"),
    ],
)
def test_refusals(fun, text):
    with pytest.raises(qrflow.ArgumentError, match=text):
        qrflow.Solver(qrflow.trace(fun), [0.5])


def test_a_change_after_the_trace_is_refused():
    rate = np.array([1.0])
    solver = qrflow.Solver(qrflow.trace(lambda t, y, rate: -rate * y), [1], args=(rate,))
    solver.advance(1)
    rate[0] = 2
    with pytest.raises(qrflow.ArgumentError, match="may change"):
        solver.advance(2)


def test_a_sparse_model_a_map_an_event_a_delay_and_noise():
    def exponents(fun, y0, **options):
        return qrflow.spectrum(qrflow.trace(fun), y0, **{"transient": 100, "duration": 200} | options).exponents

    rod = exponents(lambda t, y: 400 * np.diff(np.concatenate([[0], y, [0]]), 2), np.ones(99), p=2)
    assert_allclose(rod, -1600 * np.sin(np.pi * np.array([1, 2]) / 200) ** 2, rtol=1e-6)
    assert_allclose(exponents(lambda t, x, p: p["r"] * x % 1, [0.3], args=({"r": 2.7},), dt=1), math.log(2.7))
    spike = qrflow.Event(lambda t, v: v[0] - 1, 1, lambda t, v: [0])
    assert_allclose(exponents(lambda t, v: 1.5 - v, [0], events=spike, duration=99 * math.log(3)), 0, atol=1e-7)
    lagging = exponents(lambda t, x, past: -past[:, 1], [1], delays=[2, 2], varying_delays=lambda t: [0.3, 1], p=2)
    assert_allclose(lagging.mean(), -0.3181315, atol=1e-5)
    assert_allclose(
        exponents(lambda t, x: x, [0], noise=lambda t, x: [[1.2 * x[0], 1.6 * x[0]]], dt=0.05), -1, atol=0.5
    )


def test_sympy_and_rest():
    x, y, c = sympy.symbols("x y c")
    model = qrflow.trace([y, -c * y - sympy.Piecewise((2 * x, x > -9), (sympy.Max(x, -20), True))], [x, y], [c])
    found = qrflow.spectrum(model, [1, 0], args=(3,), transient=30, duration=10)
    assert_allclose(found.exponents, [-1, -2], atol=1e-6)
    assert found.at_rest and "come to rest" in str(found)
    assert qrflow.spectrum(lorenz, [0, 0, 1], transient=10, duration=2, p=1).at_rest
    assert not qrflow.spectrum(qrflow.trace(lorenz), [1, 0, 1], transient=10, duration=20).at_rest


def test_trajectories_and_sections(wrap):
    for fun in (wrap(lambda t, y, w: (w * y[1], -w * y[0])), qrflow.trace(lambda t, y, w: (w * y[1], -w * y[0]))):
        path = qrflow.trajectory(fun, [0, 1], np.linspace(0, 5, 11), args=(2,))
        assert_allclose(path.y, [np.sin(2 * path.t), np.cos(2 * path.t)], atol=1e-7)
        peaks = qrflow.section(fun, [0, 1], maxima=0, transient=2, duration=9, args=(2,))
        assert_allclose(peaks.t, np.pi * np.array([1.25, 2.25, 3.25]), atol=1e-6)
    many = qrflow.section(fun, [0, 1], lambda t, y, w: y[0], transient=0, duration=5000.5, args=(2 * np.pi,))
    assert_allclose(many.t, np.arange(1, 5001), atol=1e-3)
    assert_allclose(
        qrflow.trajectory(lambda t, x, past: -past, [1], [0, 1, 3], delays=1).y, [[1, 0, -1 / 6]], atol=1e-5
    )
    with pytest.raises(qrflow.Error) as raised:
        qrflow.trajectory(lambda t, x: x**2, [1], [0.5, 2])
    assert_allclose(raised.value.results.y, [[2]])


def test_a_bifurcation_diagram_has_the_logistic_two_cycle():
    diagram = qrflow.bifurcation(
        qrflow.trace(lambda t, x, r: r * x * (1 - x)), [0.3], {"r": [2, 3.2]}, dt=1, transient=200, duration=2
    )
    assert_allclose(np.sort(diagram.y[0]), [0.5, 0.5, *((4.2 + np.array([-1, 1]) * 0.84**0.5) / 6.4)])
    assert diagram.parameter.tolist() == [2, 2, 3.2, 3.2]


def test_derivatives_that_overflow_and_a_pause_between_pulses():
    run = {"transient": 55, "duration": 100}
    assert_allclose(
        qrflow.spectrum(qrflow.trace(lambda t, y: 1 / (1 + np.exp(900 * (y + 1))) - y), [1], **run).exponents, -1
    )
    falling = qrflow.trace(lambda t, v: [0, -4] - np.linalg.norm(v) * v)
    assert_allclose(qrflow.spectrum(falling, [0, 0], **run).exponents, [-2, -4], atol=1e-6)
    assert not qrflow.spectrum(qrflow.trace(lambda t, y: (t % 20 < 1) - 5 * y), [1], **run).at_rest
