import mpmath
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import qrflow


def test_a_lorenz_orbit_and_its_vectors(lorenz, lorenz_jacobian):
    solver = qrflow.Solver(lorenz, [-14, -20, 27])
    period = solver.find_orbit(1.6)
    found = solver.floquet(period, vectors=True)

    def with_tangents(t, y):
        return [*lorenz(t, y[:3]), *(lorenz_jacobian(t, y[:3]) @ y[3:].reshape(3, 3)).flat]

    end = solve_ivp(with_tangents, [0, period], [*solver.y, *np.eye(3).flat], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert period == pytest.approx(1.5586522, abs=1e-7)
    assert_allclose(end[:3], solver.y, atol=1e-7)
    assert_allclose(end[3:].reshape(3, 3) @ found.vectors, found.vectors * found.multipliers, atol=1e-6)


def test_a_failed_search_says_how_near_it_came():
    solver = qrflow.Solver(lambda t, y: y + 1, [0.0], dt=1)
    with pytest.raises(qrflow.Error, match="closed to"):
        solver.find_orbit(2, points=[[0], [1]])
    assert solver.y == 0


@pytest.mark.parametrize("seed", range(6))
def test_floquet_vectors_are_the_eigenvectors_of_a_constant_matrix(seed):
    a = np.random.default_rng(seed).normal(size=(12, 12))
    values = np.sort(np.linalg.eigvals(a).real)[::-1]
    p = 12 if seed % 2 else 3 + int(values[2] == values[3])
    found = qrflow.Solver.linear(a, 12, p=p, rtol=1e-10).floquet(0.9 if seed < 2 else 300, vectors=True)
    rates = (found.vectors.conj() * (a @ found.vectors)).sum(axis=0)
    assert_allclose(a @ found.vectors, found.vectors * rates, atol=1e-6)
    assert_allclose(rates.real, values[:p], atol=1e-6)


@pytest.mark.parametrize("seed, steps", [(0, 3), (1, 40), (2, 1500), (3, 1500)])
def test_singular_values_against_many_digits(seed, steps):
    factors = np.random.default_rng(seed).normal(size=(steps, 5, 5, 2)) @ [1, 1j]
    factors = factors if seed == 3 else factors.real
    solver = qrflow.Solver.linear(lambda t: factors[round(t)], 5, dt=1, x0=np.eye(5), track_r=True)
    solver.advance(steps)
    with mpmath.workdps(30 + steps):
        product = mpmath.eye(5)
        for factor in factors:
            product = mpmath.matrix(factor.tolist()) * product
        exact = [float(mpmath.log(value)) for value in mpmath.svd(product, compute_uv=False)]
    assert_allclose(solver.log_singular_values, exact, rtol=0, atol=1e-10)


def test_a_grid_of_starts_gives_a_field_of_its_shape(wrap):
    """A shear by s stretches by s/2 + sqrt(1 + s²/4)."""
    starts = np.stack(np.meshgrid(np.linspace(0, 1, 5), np.linspace(-1, 1, 4)), axis=-1)
    fun = wrap(lambda t, y, c: (c[0] * y[1] ** 2 / 2, 0.0))
    found = qrflow.finite_time(fun, starts, (3, 1), args=(np.array([1.5]),))
    assert_allclose(found.largest, np.arcsinh(1.5 * abs(starts[..., 1])) / 2, atol=1e-8)
    assert_allclose(found.y[..., 0], starts[..., 0] - 1.5 * starts[..., 1] ** 2, atol=1e-8)
    assert found.plot().get_ylabel() == "y[1]"


def test_threads_give_the_same_field_and_a_failure_its_status():
    fun, starts = numba.njit(lambda t, y: y * y), np.linspace(-1, 1.05, 100)[:, None]
    with pytest.warns(qrflow.UnverifiedWarning, match="3 of 100"):
        one, two = (qrflow.finite_time(fun, starts, (0, 1), tol=1e-10, workers=workers) for workers in (1, 2))
    assert_array_equal(one.exponents, two.exponents)
    assert_allclose(one.largest[:-3], -2 * np.log(1 - starts[:-3, 0]), atol=1e-6)
    assert one.statuses[-3:].all() and np.isnan(one.largest[-3:]).all()
