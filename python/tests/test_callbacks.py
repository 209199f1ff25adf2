import signal
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrflow

# exp(A t) takes (0, 1) to (t, 1), and its transpose would leave it alone.
SHEAR = np.array([[0.0, 1.0], [0.0, 0.0]])


@pytest.mark.parametrize(
    "matrix",
    [
        lambda t: SHEAR,
        lambda t: np.asfortranarray(SHEAR),
        lambda t: np.array([[0, 1], [0, 0]]),
        lambda t: np.array([[0, 0], [1, 0]]).T,
        lambda t: [[0.0, 1.0], [0.0, 0.0]],
        lambda t: ((0, 1.0), (0, 0)),
    ],
)
def test_a_matrix_in_any_form_keeps_its_rows(wrap, matrix):
    solver = qrflow.Solver.linear(wrap(matrix), 2, x0=[0, 1])
    solver.advance(0.75)
    assert_allclose(solver.q[:, 0], [0.6, 0.8], atol=1e-7)


def test_products_get_columns_and_arrays_as_arguments(wrap):
    products = wrap(lambda t, x, a, rate: rate[0] * (a[:, :1] * x[:1] + a[:, 1:] * x[1:]))
    solver = qrflow.Solver.linear(
        None, 2, products=products, args=(np.asfortranarray(SHEAR), (3,)), x0=[[0, 1], [1, 0]]
    )
    solver.advance(0.25)
    assert_allclose(solver.q, [[0.6, 0.8], [0.8, -0.6]], atol=1e-7)


def test_a_function_may_overwrite_its_state(wrap):
    def decay(t, y):
        y *= -2
        return y

    solver = qrflow.Solver(wrap(decay), np.ones(1100, int), p=1)
    solver.advance(1)
    assert_allclose(solver.y, np.exp(-2), atol=1e-7)


@pytest.mark.parametrize(
    "fun, cause",
    [
        (lambda t, y: y[:1], "shape"),
        (lambda t, y: (y[0], y[1], 0), "shape"),
        (lambda t, y: y[0], "shape"),
        (lambda t, y: None, "numbers"),
        (lambda t, y: 1j * y, "complex y0"),
    ],
)
def test_a_wrong_result_is_refused(wrap, fun, cause):
    with pytest.raises(qrflow.Error, match=cause):
        qrflow.spectrum(wrap(fun), [1, 2], transient=0, duration=1)


def test_an_exception_comes_out_as_itself_and_the_run_goes_on(wrap):
    def decay(t, y, limit):
        if t > limit[0]:
            raise KeyError("too late")
        return -y

    limit = np.ones(4)[::2]
    solver = qrflow.Solver(wrap(decay), [1], args=(limit,))
    with pytest.raises(KeyError, match="too late"):
        solver.advance(2)
    assert 0 < solver.t <= 1
    limit[0] = 5
    solver.advance(2)
    assert_allclose(solver.y, np.exp(-2), atol=1e-7)


@pytest.mark.parametrize(
    "result",
    [lambda t, y: -y, lambda t, y: -y[0], lambda t, y: [-y[0]], lambda t, y: (-y[0],), lambda t, y: np.array(-y[0])],
)
def test_a_compiled_function_is_not_called_through_python(result, monkeypatch):
    monkeypatch.setattr("qrflow._system.System._point", None)
    solver = qrflow.Solver(numba.njit(result), [1], events=qrflow.Event(numba.njit(result)))
    solver.advance(1)
    assert_allclose(solver.y, np.exp(-1), atol=1e-7)


def test_an_array_literal_is_compiled_as_a_tuple(lorenz_jacobian):
    from qrflow._numba_tools import without_allocation

    returns = without_allocation(lorenz_jacobian, (numba.float64, numba.float64[::1], numba.float64))[1]
    assert returns == numba.types.UniTuple(numba.types.UniTuple(numba.float64, 3), 3)


def test_recompiling_takes_up_a_new_global():
    names = {"RATE": 1.0}
    decay = numba.njit(eval("lambda t, y: -RATE * y", names))
    for rate in (1.0, 3.0):
        names["RATE"] = rate
        decay.recompile()
        assert_allclose(qrflow.spectrum(decay, [1], transient=0, duration=1).exponents, -rate, atol=1e-6)


def test_a_truth_value_is_no_surface(wrap):
    with pytest.raises(ValueError, match="truth value"):
        qrflow.Solver(lambda t, y: -y, [1], events=qrflow.Event(wrap(lambda t, y: y[0] > 0.5))).advance(1)


def test_declared_signatures_and_new_arguments_work():
    decay = numba.njit("float64[:](float64, float64[:], float64)")(lambda t, y, rate: -rate * y)
    for rate in (1.0, 2.5, 4):
        assert_allclose(qrflow.spectrum(decay, [1], args=(rate,), transient=0, duration=1).exponents, -rate, atol=1e-6)


def test_a_callback_cannot_use_its_solver():
    solvers = []
    solvers.append(qrflow.Solver(lambda t, y: solvers[0].y if solvers else y, [1]))
    with pytest.raises(qrflow.Error, match="in use"):
        solvers[0].advance(1)


@pytest.mark.parametrize(
    "call",
    [
        "qrflow.spectrum(field.py_func, [1, 0], args=(1.0,), transient=0, duration=end)",
        "qrflow.spectrum(field, [1, 0], args=(1.0,), transient=0, duration=end)",
        "qrflow.sweep(field, [1, 0], [1.0] * 500, transient=0, duration=end, workers=2)",
        "qrflow.classic.tdp5(matrix, (0, end), [1, 0], h=0.01)",
    ],
)
def test_ctrl_c_stops_a_run_that_would_take_days(call):
    program = f"""
import numba, qrflow, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
field = numba.njit(lambda t, y, c: (y[1], c * (1 - y[0] ** 2) * y[1] - y[0]))
matrix = numba.njit(lambda t: ((0, 1), (-1, 0)))
for end in (1, 1e9):
    {call}
    threading.Timer(0.3, print, ["running"], {{"flush": True}}).start()
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[1].strip().endswith(b"KeyboardInterrupt")
        finally:
            child.kill()


@pytest.mark.parametrize(
    "rate, read",
    [
        ([2.0], lambda a: a[0]),
        (np.array(2.0), lambda a: a[()]),
        (np.array([(2,)], [("k", float)]), lambda a: a[0]["k"]),
    ],
)
def test_arguments_of_other_kinds(rate, read):
    read = numba.njit(read)
    found = qrflow.spectrum(numba.njit(lambda t, y, a: -read(a) * y), [1], args=(rate,), transient=0, duration=1)
    assert_allclose(found.exponents, -2, atol=1e-6)


def test_a_small_result_is_filled_on_the_stack():
    from qrflow._numba_tools import without_allocation

    @numba.njit
    def shear(t):
        a = np.zeros((2, 2))
        a[0, 1] += 1
        if t > 10:
            return a
        a[1, 1] *= t
        return a

    assert isinstance(without_allocation(shear, (numba.float64,))[1], numba.types.UniTuple)
    assert_allclose(qrflow.classic.vtdp5(shear, (0, 0.75), [0, 1]).q[:, 0], [0.6, 0.8], atol=1e-7)


def test_a_result_that_is_also_returned_as_a_view_stays_on_the_heap():
    @numba.njit
    def decay(t, y):
        out = np.empty(1)
        out[0] = -y[0]
        return out if t < 0.5 else out[:]

    assert_allclose(qrflow.spectrum(decay, [1], transient=0, duration=1).exponents, -1, atol=1e-6)


def test_a_compiled_field_may_not_read_past_the_state():
    with pytest.raises(IndexError):
        qrflow.spectrum(numba.njit(lambda t, y: (-y[0], -y[1] * (1 + y[2] ** 2))), [1, 1], transient=0, duration=1)


def test_typed_containers_and_tuples_as_arguments():
    decay = numba.njit(lambda t, y, rates: (-rates[0] * y[0],))
    for rates in (numba.typed.List([2.0]), (2.0,), (3.0,)):
        assert qrflow.spectrum(decay, [1], args=(rates,), transient=0, duration=1).exponents == pytest.approx(-rates[0])


def test_habits_from_scipy_and_sympy():
    found = qrflow.spectrum(lambda t, y: -y[:, None], [1, 2], transient=0, duration=1, rtol=1e-9, method="DOP853")
    assert found.exponents == pytest.approx(-1)
    with pytest.raises(AttributeError, match="args"):
        qrflow.Solver(lambda t, y: -y, [1], tol=1e-6).args = (1,)


def test_failures_are_put_in_python_s_terms():
    with pytest.raises(qrflow.Error, match=r"row i must.* entry \[\d, \d\]"):
        qrflow.spectrum(lambda t, y: [y[1], -2 * y[0]], [1, 0], jac=[[0, -2], [1, 0]], transient=0, duration=1)
    with pytest.raises(qrflow.Error, match="other values at each call"):
        qrflow.spectrum(lambda t, x: x / 2 + np.random.randn(), [1], dt=1, transient=0, duration=100)


def test_a_thread_that_outlives_the_script():
    late = "threading.main_thread().join(); print(qrflow.sweep(f, [1], [2, 3], transient=0, duration=1, workers=2))"
    script = f"import threading, qrflow\nf = qrflow.trace(lambda t, y, c: -c * y)\ndef late(): {late}\n"
    run = [sys.executable, "-c", script + "threading.Thread(target=late).start()"]
    assert "-3" in subprocess.run(run, capture_output=True, text=True).stdout
