import os
import subprocess
import sys

import loky
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qrflow


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_each_member_gets_its_row(wrap, has_jacobian):
    field = wrap(lambda t, y, a, b: (-a * y[0] + y[1], -b * y[1]))
    jacobian = wrap(lambda t, y, a, b: ((-a, 1), (0, -b))) if has_jacobian else None
    rates = np.asfortranarray([[1, 3], [2, 5], [0.5, 4]])
    table = qrflow.sweep(field, [[1, 1], [2, 2], [3, 3]], rates, jac=jacobian, transient=10, duration=2)
    assert_allclose(table.exponents, -rates, atol=1e-5)
    assert len(str(table).splitlines()) == 4 and not table.statuses.any()


def test_complex_maps(wrap):
    table = qrflow.sweep(wrap(lambda t, z, c: 1j * c * z), 1j, [0.5, 0.25], dt=1, transient=0, duration=4)
    assert_allclose(table.exponents, np.log([[0.5, 0.5], [0.25, 0.25]]), atol=1e-7)
    assert_allclose(table.y, [[1j / 16], [1j / 256]])


def test_results_do_not_depend_on_the_threads(lorenz):
    rho = np.linspace(26, 40, 211)
    one, three = (qrflow.sweep(lorenz, [10, 10, 5], rho, transient=5, duration=30, workers=k) for k in (1, 3))
    assert_allclose(one.exponents.sum(axis=1), -41 / 3, atol=1e-4, equal_nan=False)
    assert_array_equal(one.exponents, three.exponents)


def test_a_member_that_fails_warns_and_spares_the_others():
    with pytest.warns(qrflow.UnverifiedWarning, match="1 of 2 .* row 0: (?!member)"):
        table = qrflow.sweep(lambda t, y, c: c * y, [1], [np.nan, -1], transient=0, duration=1)
    assert table.statuses[0] and np.isnan(table.exponents[0, 0])
    assert_allclose(table.exponents[1], -1, atol=1e-6)


def test_an_exception_on_a_thread_comes_out(wrap):
    with pytest.raises(ZeroDivisionError):
        qrflow.sweep(wrap(lambda t, y, c: (-y[0] * (1 / c),)), [1], [1, 2, 0, 3], transient=0, duration=1, workers=2)


@pytest.mark.parametrize("change", [{"y0": [[1], [2], [3]]}, {"workers": 0}, {"dt": 0}, {"p": 2}, {"parameters": [1j]}])
def test_bad_input(change):
    good = {"fun": lambda t, y, c: -y, "y0": [1], "parameters": [1, 2], "transient": 0, "duration": 1}
    with pytest.raises(qrflow.Error) as raised:
        qrflow.sweep(**good | change)
    assert raised.value.status == 7


def test_many_starts_need_no_parameters():
    # The stable points -2 and 1 of y' = -y (y - 1) (y + 2) have the slopes -6 and -3.
    table = qrflow.sweep(lambda t, y: -y * (y - 1) * (y + 2), [[-1], [2]], transient=10, duration=1)
    assert_allclose(table.exponents, [[-6], [-3]], atol=1e-5)


def two_rates(t, y, a, scale, b=7):
    return -scale * a * y[0], -b * y[1]


@pytest.mark.parametrize("options", [{}, {"max_step": 0.5}], ids=["lanes", "solvers"])
def test_a_grid_by_name(wrap, options):
    for fun in (wrap(two_rates), qrflow.trace(two_rates)):
        grid = {"b": [5, 6, 7], "a": [1, 2]}
        table = qrflow.sweep(fun, [1, 1], grid, args=(0.5,), transient=20, duration=1, workers=2, **options)
        assert_allclose(table.exponents, -table.parameters[..., ::-1] * [0.5, 1], atol=1e-5)
        assert table.exponents.shape == (3, 2, 2) and table.at_rest[:, 1].all() and "at rest" in str(table)


def test_delays_and_a_dict_of_parameters():
    model = qrflow.trace(lambda t, x, past, p: -p["a"] * past)
    table = qrflow.sweep(model, [1], {"a": [0.1, 0.2]}, args=({"a": 0},), delays=1, transient=50, duration=100)
    assert_allclose(-table.exponents * np.exp(table.exponents), [[0.1], [0.2]], atol=1e-3)


def test_an_exception_names_its_member_and_spares_the_others():
    with pytest.raises(ZeroDivisionError) as raised:
        qrflow.sweep(lambda t, y, c: -y * (1 / c), [1], [1, 0, 2], transient=0, duration=1)
    assert "row 1" in raised.value.__notes__[0] and "ZeroDivisionError" in raised.value.results.messages[1]
    assert_allclose(raised.value.results.exponents[::2], [[-1], [-0.5]], atol=1e-6)


def test_each_failure_has_its_message():
    with pytest.warns(qrflow.UnverifiedWarning, match="2 of 3"):
        table = qrflow.sweep(lambda t, y, c: c * y * y, [1], [1, -1, 2], transient=0, duration=3)
    assert [bool(message) for message in table.messages] == [True, False, True]
    assert table.messages[0] != table.messages[2]


def test_a_journal_resumes_and_refuses_another_sweep(tmp_path, monkeypatch):
    def decay(t, y, c):
        os.environ["SEEN"] = str(min(c, float(os.environ["SEEN"])))
        if c == float(os.environ["FATAL"]):
            raise KeyboardInterrupt
        return -c * y

    run = {"transient": 0, "duration": 1, "max_step": 1, "journal": tmp_path / "journal"}
    monkeypatch.setenv("SEEN", "9")
    monkeypatch.setenv("FATAL", "3")
    with pytest.raises(KeyboardInterrupt):
        qrflow.sweep(decay, [1], [1, 2, 3, 4], **run)
    os.environ.update(SEEN="9", FATAL="0")
    assert_allclose(qrflow.sweep(decay, [1], [1, 2, 3, 4], **run).exponents[:, 0], [-1, -2, -3, -4], atol=1e-6)
    assert os.environ["SEEN"] == "3.0"
    for fun, values in [(decay, [1, 2, 3, 5]), (lambda t, y, c: -c * y, [1, 2, 3, 4])]:
        with pytest.raises(qrflow.ArgumentError, match="another sweep"):
            qrflow.sweep(fun, [1], values, **run)


def test_an_executor_of_other_processes():
    model, rates = qrflow.trace(lambda t, y, c: -c * y), np.linspace(1, 2, 40)
    with loky.ProcessPoolExecutor(2) as executor:
        table = qrflow.sweep(model, [1], rates, transient=0, duration=1, executor=executor)
    assert_allclose(table.exponents[:, 0], -rates, atol=1e-6)


def test_a_journal_notices_a_constant_of_a_class(tmp_path):
    class Constants:
        rate = 1

    def run():
        qrflow.sweep(lambda t, y, c: -c * Constants.rate * y, [1], [1], transient=0, duration=1, journal=tmp_path / "j")

    run(), run()
    Constants.rate = 2
    with pytest.raises(qrflow.ArgumentError, match="another sweep"):
        run()


def test_args_that_could_be_read_in_two_ways_are_refused():
    with pytest.raises(qrflow.ArgumentError, match="may or may not"):
        qrflow.sweep(two_rates, [1, 1], {"a": [1]}, args=(1, 2), transient=0, duration=1)


def test_a_decorated_function_can_be_pickled():
    script = "import pickle, qrflow\n@qrflow.trace\ndef f(t, y): return -y\nassert pickle.loads(pickle.dumps(f)) is f"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_large_members():
    chain = qrflow.trace(lambda t, y, rate: [1 - rate * y[0]] + [y[i - 1] - (i + 2) * y[i] for i in range(1, 12)])
    rates = np.linspace(0.5, 1.5, 5)
    table = qrflow.sweep(chain, np.ones(12), {"rate": rates}, p=2, transient=30, duration=5, workers=2)
    assert_allclose(table.exponents, np.column_stack([-rates, np.full(5, -3)]), atol=1e-5)
