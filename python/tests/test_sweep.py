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
