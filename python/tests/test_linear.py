import cmath

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qrflow

A = np.array([[1 + 2j, 1, 0], [0.5j, -1j, 2], [0, 1, -1]])
SQUARE = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


def product(solver):
    return solver.q @ (np.exp(solver.log_r)[:, None] * solver.unit_triangle)


@pytest.mark.parametrize("form", ["constant", "matrix", "products", "start"])
def test_a_complex_matrix_or_start_gives_complex_factors(wrap, form):
    a, x0 = (A.real.copy(), A[:, :2]) if form == "start" else (A, np.eye(3, 2))
    matrix = None if form == "products" else a if form == "constant" else wrap(lambda t, a: a)
    products = wrap(lambda t, x, a: a @ x) if form == "products" else None
    solver = qrflow.Solver.linear(matrix, 3, products=products, args=(a,), x0=x0, track_r=True, rtol=1e-10)
    solver.advance(1)
    assert_allclose(product(solver), expm(a) @ x0, atol=1e-8)
    q = solver.q
    solver.reset_r()
    solver.advance(3)
    assert_allclose(product(solver), expm(2 * a) @ q, atol=1e-7)
    assert_allclose(solver.interpolate(3)[1], solver.q)


def test_complex_multipliers_and_vectors_are_those_of_the_matrix():
    values, vectors = np.linalg.eig(A)
    order = np.argsort(-values.real)
    solver = qrflow.Solver.linear(A, 3)
    assert_allclose(solver.floquet(1).multipliers, np.exp(values[order]), atol=1e-7)
    solver.advance(100)
    found = solver.covariant_vectors(1, 1).vectors[0]
    assert_allclose(abs((found.conj() * vectors[:, order]).sum(axis=0)), 1, atol=1e-9)


def test_whole_numbers_in_a_complex_matrix_stay_real(wrap):
    log_d = qrflow.evans(wrap(lambda t, lam: ((0, 1), (lam, 0))), [0, 0.5, 1], [0, 1], [0, 1], args=(3 + 4j,))
    assert cmath.exp(log_d) == pytest.approx(cmath.sinh(2 + 1j) / (2 + 1j))


def test_a_boundary_layer(wrap):
    left, right, t = [[1, 0], [0, 0]], [[0, 0], [1, 0]], np.linspace(0, 1, 30) ** 4
    matrix, forcing = wrap(lambda t, k: ((0.0, 1.0), (k * k, 0.0))), wrap(lambda t, k: (0.0, -k * k * t))
    found = qrflow.bvp(matrix, left, right, [1, 1], t, forcing=forcing, args=(1e3,))
    assert_allclose(found.y[0], t + np.exp(-1e3 * t), atol=1e-8)
    assert found.condition == pytest.approx(2, rel=0.1)
    with pytest.raises(qrflow.Error, match="singular"):
        qrflow.bvp([[0, 1], [-(np.pi**2), 0]], left, right, [1, 1], t)


@numba.njit
def boussinesq(x, lam):
    """The good Boussinesq equation, linearised about its solitary wave of speed 0.4."""
    s = 0.4
    g = np.sqrt(1 - s * s) / 2
    sech2, tanh = 1 / np.cosh(g * x) ** 2, np.tanh(g * x)
    u, du, ddu = 6 * g**2 * sech2, -12 * g**3 * sech2 * tanh, 12 * g**4 * sech2 * (2 - 3 * sech2)
    a = np.eye(4, k=1) + 0j
    a[3, 0], a[3, 1], a[3, 2] = -lam * lam - 2 * ddu, 2 * lam * s - 4 * du, 1 - s * s - 2 * u
    return a


def test_the_boussinesq_wave_has_one_unstable_eigenvalue():
    def log_d(lam):
        rates, vectors = np.linalg.eig(boussinesq(100.0, lam))
        left, right = (vectors[:, side] @ np.linalg.inv(vectors[:2, side]) for side in (rates.real > 0, rates.real < 0))
        return qrflow.evans(boussinesq, [-25, 0, 25], left, right, args=(lam,), tol=1e-10)

    circle = 0.16 + 0.05 * np.exp(2j * np.pi * np.arange(8) / 8)
    assert qrflow.count_zeros(log_d, circle) == 1
    assert qrflow.count_zeros(log_d, circle + 0.1) == 0
    assert_allclose(qrflow.find_zeros(log_d, circle), [0.155885], atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_zeros_are_found_under_a_fast_phase(seed):
    random = np.random.default_rng(seed)
    zeros = random.uniform(-1.3, 1.3, (8, 2)) @ [1, 1j]
    inside = zeros[np.maximum(abs(zeros.real), abs(zeros.imag)) < 1]

    def log_f(z):
        value = np.log(z - zeros + 1e-300).sum() + seed * np.pi * z
        return complex(value.real, cmath.phase(cmath.exp(1j * value.imag)))

    assert qrflow.count_zeros(log_f, SQUARE[:: 1 if seed % 2 else -1]) == len(inside)
    assert_allclose(qrflow.find_zeros(log_f, SQUARE), inside[np.argsort(-inside.real)], atol=1e-9)


@pytest.mark.parametrize("count, height", [(58, 1j), (99, 1j), (140, 30j), (169, 1j), (24, 0.1j), (48, 0.005j)])
def test_evenly_spaced_zeros_are_not_aliased(count, height):
    corners = [0.5 - height, count + 0.5 - height, count + 0.5 + height, 0.5 + height]
    assert qrflow.count_zeros(lambda z: cmath.log(cmath.sin(np.pi * z)), corners) == count


def test_a_double_zero_counts_twice_and_one_on_the_contour_is_refused():
    assert_allclose(qrflow.find_zeros(lambda z: 2 * cmath.log(z - 0.3 + 1e-300j), SQUARE), [0.3, 0.3], atol=1e-6)
    with pytest.raises(qrflow.ArgumentError, match="on the contour"):
        qrflow.count_zeros(lambda z: cmath.log(z - 1 - 0.123j), SQUARE)
