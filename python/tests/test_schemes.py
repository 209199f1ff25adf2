"""Delay equations and noise."""

import numba
import numpy as np
import pytest
from scipy.special import lambertw

import qrflow

each_way = pytest.mark.parametrize("wrap", [lambda f: f, numba.njit], ids=["python", "numba"])


@each_way
def test_a_complex_delay_equation_has_lamberts_roots(wrap):
    c = -1 + 0.5j
    fun = wrap(lambda t, y, past, c: (c * past[0, 1], -9 * y[1] + 0 * past[1, 0]))
    run = {"transient": 100, "duration": 40, "tol": 1e-5, "p": 4}
    found = qrflow.spectrum(fun, lambda t, c: [np.exp(1j * t), 1], delays=[0.4, 1], args=(c,), **run)
    roots = sorted((lambertw(c, k).real for k in range(-2, 3)), reverse=True)
    assert found.verified and np.allclose(found.exponents, np.repeat(roots[:2], 2), atol=0.01)


@each_way
def test_a_varying_delay_and_a_jacobian(wrap):
    # x = 2 + sin t solves it, whatever the delay.
    fun = wrap(lambda t, x, past: np.cos(t) - 0.5 * (past[0] - 2 - np.sin(t - 1 - 0.5 * np.cos(t))))
    functions = {"jac": wrap(lambda t, x, past: ((0.0, -0.5),)), "varying_delays": wrap(lambda t: 1 + 0.5 * np.cos(t))}
    solver = qrflow.Solver(fun, lambda t: 2 + np.sin(t), delays=1.5, **functions)
    solver.advance(5)
    assert solver.state_at(5) == pytest.approx(2 + np.sin(5), abs=1e-5)
    assert solver.y == pytest.approx(2 + np.sin(solver.t), abs=1e-5)
    assert solver.verify() < 1e-3


@each_way
def test_noise_on_a_complex_state(wrap):
    # By Ito, the first variable has the exponent -1 - (2i)^2 / 2, and the second -3 - 1/2.
    drift, diffusion = wrap(lambda t, z: (-z[0], -3 * z[1])), wrap(lambda t, z: ((2j * z[0], 0j), (0j, z[1])))
    found = qrflow.spectrum(drift, [0j, 0], noise=diffusion, dt=0.05, transient=3, duration=12)
    assert np.allclose(found.exponents, [1, 1, -3.5, -3.5], atol=[0.1, 0.1, 1, 1])


@each_way
def test_additive_noise_has_one_path_for_a_seed(wrap):
    def end(seed):
        solver = qrflow.Solver(drift, [0, 0], noise=qrflow.Noise([[1], [2]], seed), dt=0.1, args=(0.5,))
        solver.advance(3)
        return solver.y

    drift = wrap(lambda t, y, rate: -rate * y)
    assert (end(1) == end(1)).all() and end(1)[0] != end(2)[0] and end(2)[1] == pytest.approx(2 * end(2)[0])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"noise": lambda t, y: y, "dt": 0.1}, "np.diag"),
        ({"noise": qrflow.Noise(np.eye(2))}, "give dt"),
        ({"noise": qrflow.Noise(np.eye(2), -1), "dt": 0.1}, "seed"),
        ({"delays": [1, -1]}, "a delay"),
        ({"delays": 1, "dt": 1}, "can have no"),
        ({"varying_delays": np.sin}, "needs delays"),
    ],
)
def test_refusals(options, text):
    with pytest.raises(qrflow.ArgumentError, match=text):
        qrflow.Solver(lambda t, y, *past: y, [1, 2], **options)
