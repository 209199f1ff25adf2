import copy

import numba
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import qrflow


def test_events_reset_the_state_and_its_tangent(wrap):
    # Each bounce at the times sqrt 2 and 2 sqrt 2 halves the speed, and multiplies areas by a quarter.
    clock = qrflow.Event(wrap(lambda t, y, e: t - 1))
    floor = qrflow.Event(wrap(lambda t, y, e: y[0]), -1, wrap(lambda t, y, e: (y[0], -e * y[1])))
    solver = qrflow.Solver(wrap(lambda t, y, e: (y[1], -1)), [1, 0], args=(0.5,), events=[clock, floor], x0=np.eye(2))
    seen = []
    while solver.t < 3:
        solver.step(3)
        seen += [(event, solver.t) for event in solver.fired]
    assert_allclose(seen, [(0, 1), (1, 2**0.5), (1, 8**0.5)], atol=1e-6)
    assert_allclose(solver.log_r.sum(), np.log(1 / 16), atol=1e-6)
    assert solver.statistics["crossings"] == 3


def test_a_smooth_model_is_not_searched():
    def calls_with(**options):
        calls = []
        found = qrflow.spectrum(lambda t, y: calls.append(t) or np.cos(t) - y, [1], transient=0, duration=9, **options)
        assert_allclose(found.exponents, [-1], atol=1e-6)
        return len(calls)

    assert calls_with(smooth=True) < calls_with() / 2


def test_every_call_is_counted_and_those_of_verification_apart():
    calls = []
    solver = qrflow.Solver(lambda t, y: calls.append(t) or np.cos(t) - y, [1])
    solver.advance(5)
    before = len(calls)
    solver.verify()
    assert solver.statistics["verification_calls"] == len(calls) - before > 0


def test_a_wrong_jacobian_warns_before_the_spectrum_is_reported(lorenz, lorenz_jacobian):
    solver = qrflow.Solver(lorenz, [10, 10, 5], jac=lambda t, y: lorenz_jacobian(t, y).T)
    solver.advance(5)
    with pytest.warns(qrflow.UnverifiedWarning, match="Jacobian"):
        assert "NOT verified" in str(solver.spectrum())


def test_a_checkpoint_resumes_to_the_bit(lorenz, tmp_path):
    first, second = (qrflow.Solver(lorenz, start) for start in ([10, 10, 5], [1, 1, 1]))
    first.advance(10)
    first.save(tmp_path / "λ.checkpoint")
    second.load(tmp_path / "λ.checkpoint")
    for solver in (first, second):
        solver.advance(1e5, target_error=0.05)
    assert_array_equal(first.spectrum().exponents, second.spectrum().exponents)
    assert_array_equal(first.spectrum().history, second.spectrum().history)
    assert first.t < 1e5 and first.spectrum().standard_errors.max() <= 0.05
    with pytest.raises(qrflow.Error) as raised:
        second.load(tmp_path / "missing")
    assert raised.value.status == qrflow.Status.BAD_CHECKPOINT


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_heat_equation_with_its_sparsity(form):
    n = 60
    laplacian = (n + 1) ** 2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    options = {"sparsity": form(laplacian), "pair": "sparse_radau", "atol": np.full(n, 1e-8)}
    solver = qrflow.Solver(lambda t, y: laplacian @ y, np.zeros(n), p=2, jac=form(laplacian), **options)
    solver.advance(1)
    solver.reset_averages()
    solver.advance(2)
    exact = -4 * (n + 1) ** 2 * np.sin(np.pi * np.arange(1, 3) / (2 * n + 2)) ** 2
    assert_allclose(solver.spectrum().exponents, exact, rtol=1e-5)


def test_covariant_vectors_of_a_constant_matrix_are_its_eigenvectors():
    solver = qrflow.Solver.linear([[1, -2], [0, -1]], 2)
    solver.advance(20)
    found = solver.covariant_vectors(3, 0.5)
    assert_allclose(abs(found.vectors), [[[1, 0.5**0.5], [0, 0.5**0.5]]] * 3, atol=1e-5)
    assert_allclose(found.growth, [[0.5, -0.5]] * 3, atol=1e-5)
    assert_allclose(found.t, [20, 20.5, 21])


def test_vectors_that_do_not_converge_come_with_the_error():
    with pytest.raises(qrflow.Error) as raised:
        qrflow.Solver.linear([[0, 1], [-1, 0]], 2).covariant_vectors(2, 0.5, lookahead=5)
    assert raised.value.results.errors.max() > 1e-6


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("spacing", [1e-3, 1])
def test_the_default_lookahead_suits_any_spacing_and_unit_of_time(unit, spacing):
    solver = qrflow.Solver.linear(np.array([[1, -2], [0, -1]]) / unit, 2)
    solver.advance(10 * unit)
    found = solver.covariant_vectors(1, spacing * unit)
    assert_allclose(abs(found.vectors[0]), [[1, 0.5**0.5], [0, 0.5**0.5]], atol=1e-5)


def test_the_default_lookahead_serves_lorenz_and_rossler(lorenz):
    rossler = numba.njit(lambda t, y: (-y[1] - y[2], y[0] + 0.2 * y[1], 0.2 + y[2] * (y[0] - 5.7)))
    for field, past, spacing in [(lorenz, 50, 0.01), (rossler, 500, 0.1)]:
        solver = qrflow.Solver(field, [1, 1, 1], rtol=1e-10)
        solver.advance(past)
        solver.reset_averages()
        found = solver.covariant_vectors(1000, spacing)
        # The second vector lies along the flow.
        flow = np.array([field(0.0, y) for y in found.y])
        sines = np.linalg.norm(np.cross(flow, found.vectors[:, :, 1]), axis=1) / np.linalg.norm(flow, axis=1)
        assert sines.max() < 1e-5


@pytest.mark.parametrize("history", ["steps", "load", "columns"])
def test_the_default_lookahead_finds_the_past(history, tmp_path):
    matrix = [[1, -2], [0, -1]]
    solver = qrflow.Solver.linear(matrix, 2, t0=-20, p=1 if history == "columns" else 2)
    solver.advance(-19)
    if history == "columns":
        solver.add_columns(1)
    while history == "steps" and solver.t < 0:
        solver.step(0)
    solver.advance(0)
    if history == "load":
        solver.save(tmp_path / "run")
        solver = qrflow.Solver.linear(matrix, 2)
        solver.load(tmp_path / "run")
    assert_allclose(abs(solver.covariant_vectors(1, 1e-3).vectors[0, :, 1]), 0.5**0.5, atol=1e-5)


def test_the_default_lookahead_counts_the_past_from_a_turn():
    # The matrix is 0 on the way back, or Q would come to rest on the stable direction.
    matrix = np.zeros((2, 2))
    solver = qrflow.Solver.linear(lambda t: matrix, 2)
    solver.advance(-20)
    matrix[:] = [[1, -2], [0, -1]]
    solver.advance(0)
    assert_allclose(abs(solver.covariant_vectors(1, 1e-3).vectors[0, :, 1]), 0.5**0.5, atol=1e-5)


def test_the_default_lookahead_is_short_where_exponents_are_equal():
    times = []
    solver = qrflow.Solver.linear(lambda t: times.append(t) or [[0, 1, 0], [-1, 0, 0], [0, 0, -2]], 3)
    solver.advance(500)
    with pytest.raises(qrflow.Error) as raised:
        solver.covariant_vectors(2, 0.5)
    assert max(times) < 600
    assert raised.value.results.errors[1] > 1e-6 > raised.value.results.errors[2]


def test_the_default_lookahead_leaves_the_blame_on_a_missing_past(lorenz):
    with pytest.raises(qrflow.Error, match="before the first sample"):
        qrflow.Solver(lorenz, [10, 10, 5]).covariant_vectors(100, 0.1)


def test_floquet_exponents_of_markus_and_yamabe():
    def matrix(t):
        c, s = np.cos(t), np.sin(t)
        return [[-1 + 1.5 * c * c, 1 - 1.5 * c * s], [-1 - 1.5 * c * s, -1 + 1.5 * s * s]]

    found = qrflow.Solver.linear(matrix, 2).floquet(np.pi)
    assert_allclose(found.multipliers, [-np.exp(np.pi / 2), -np.exp(-np.pi)], atol=1e-5)


def test_pushes_and_a_linear_map_agree_with_the_cat_map():
    cat, exact = np.array([[2, 1], [1, 1]]), np.log((3 + 5**0.5) / 2)
    pushed, mapped = qrflow.Solver.external(2), qrflow.Solver.linear(cat, 2, dt=1)
    for k in range(1, 61):
        pushed.push(k, cat @ pushed.q)
        mapped.advance(k)
        if k == 30:
            pushed.reset_averages()
            mapped.reset_averages()
    for solver in (pushed, mapped):
        assert_allclose(solver.spectrum().exponents, [exact, -exact], atol=1e-12)


def test_the_factors_multiply_to_the_solution():
    x0 = np.array([[1.0, 2.0], [3.0, 5.0]])
    solver = qrflow.Solver.linear([[0, 1], [0, 0]], 2, x0=x0, track_r=True, method="theta", pair="DP5", fixed_step=0.01)
    solver.advance(1)
    assert_allclose(solver.q * np.exp(solver.log_r) @ solver.unit_triangle, [[4, 7], [3, 5]], atol=1e-8)
    _, q, log_r = solver.interpolate(0.995)
    assert_allclose(q[:, 0] * np.exp(log_r[0]), [3.985, 3], atol=1e-8)
    assert solver.statistics["steps"] == 100


def test_added_columns_find_the_next_exponent():
    solver = qrflow.Solver.linear(np.diag([1, -1, -3]), 3, p=1)
    solver.add_columns(1)
    solver.advance(20)
    solver.reset_averages()
    solver.advance(21)
    assert_allclose(solver.spectrum().exponents, [1, -1], atol=1e-6)


def test_every_status_of_the_header_has_a_name():
    from qrflow._library import ffi, lib

    texts = [ffi.string(lib.qrflow_status_text(status)) for status in (len(qrflow.Status) - 1, len(qrflow.Status), 999)]
    assert texts[0] != texts[1] == texts[2]


@pytest.mark.parametrize("setting", [{"atol": 1e-3}, {"method": "w"}, {"track_r": True}])
def test_settings_that_cannot_act_in_mid_run_are_refused(setting):
    with pytest.raises(qrflow.ArgumentError):
        qrflow.Solver.linear([[1]], 1, rtol=1e-12).configure(**setting)


def test_a_solver_cannot_be_copied():
    with pytest.raises(TypeError, match="save it"):
        copy.copy(qrflow.Solver.external(2))


def test_a_mode_is_exact_and_a_start_beyond_a_surface_fires(wrap):
    """A thermostat heats from 1 to 2 and cools back, in ln 2 each. From 4 it is switched off at once."""
    room = wrap(lambda t, y: (3.0 * (y[1] == 1) - y[0], 0.0))
    switch = qrflow.Event(
        wrap(lambda t, y: y[0] - 2 if y[1] == 1 else 1 - y[0]), 2, wrap(lambda t, y: (y[0], 1 - y[1]))
    )
    found = qrflow.spectrum(room, [4, 1], events=switch, modes=1, transient=np.log(8 / 3), duration=20 * np.log(2))
    assert_allclose(found.exponents, [0], atol=1e-7)
    assert_allclose(found.y, [1.5, 0], atol=1e-6)
    with pytest.raises(qrflow.ArgumentError, match="modes"):
        qrflow.Solver(room, [4, 1], modes=1, p=2)
