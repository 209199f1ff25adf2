import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrflow

# Sprott, Chaos and Time-Series Analysis (2003), appendix A.
LORENZ, LORENZ_DIMENSION, HENON = [0.9056, 0, -14.5723], 2.06215, [0.41922, -1.62319]


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_lorenz_has_its_published_spectrum(lorenz, lorenz_jacobian, has_jacobian):
    found = qrflow.spectrum(
        lorenz, [10, 10, 5], jac=lorenz_jacobian if has_jacobian else None, transient=100, duration=1e4
    )
    assert np.all(abs(found.exponents - LORENZ) <= 4 * found.standard_errors + 2e-4)
    assert np.all(found.standard_errors < 0.01) and found.verified
    assert abs(found.dimension - LORENZ_DIMENSION) < 1e-3


def test_a_map_counts_time_in_dt(wrap):
    henon = wrap(lambda t, y, a, b: (1 - a * y[0] ** 2 + y[1], b * y[0]))
    found = qrflow.spectrum(henon, [0, 0], args=(1.4, 0.3), dt=0.5, transient=50, duration=5e3)
    assert_allclose(found.exponents / 2, HENON, atol=0.02)
    assert_allclose(found.exponents.sum(), 2 * np.log(0.3), atol=1e-6)


def test_a_complex_state_has_twice_the_exponents(wrap):
    # The limit cycle of Stuart and Landau has 0 and -2 Re mu. The second component decays at the rate 3.
    field = wrap(lambda t, z, mu: np.array([mu * z[0] - abs(z[0]) ** 2 * z[0], (-3 + 1j) * z[1]]))
    found = qrflow.spectrum(field, [0.5j, 1], args=(0.5 + 2j,), transient=30, duration=20)
    assert_allclose(found.exponents, [0, -1, -3, -3], atol=1e-5)
    assert_allclose(abs(found.y), [0.5**0.5, 0], atol=1e-6)


def test_too_few_columns_give_no_dimension(lorenz):
    found = qrflow.spectrum(lorenz, [10, 10, 5], p=1, transient=10, duration=200)
    assert np.isnan(found.dimension) and "larger p" in str(found)


def test_a_transposed_jacobian_is_refused(lorenz, lorenz_jacobian):
    with pytest.raises(qrflow.Error, match="transpos") as raised:
        qrflow.spectrum(lorenz, [10, 10, 5], jac=lambda t, y: lorenz_jacobian(t, y).T, transient=1, duration=10)
    assert raised.value.status == qrflow.Status.BAD_JACOBIAN == 10
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (str(copy), copy.status) == (str(raised.value), 10)


def test_a_result_prints_and_plots_its_convergence():
    # The exponent of y' = (cos t - 1) y up to the time t is sin(t) / t - 1.
    found = qrflow.spectrum(lambda t, y: (np.cos(t) - 1) * y, 0, transient=0, duration=100, max_step=0.05)
    times, values = found.plot().lines[0].get_data()
    assert_allclose(values, np.sin(times) / times - 1, atol=0.01)
    value, error = map(float, str(found).splitlines()[1].split()[1::2])
    assert abs(value - (np.sin(100) / 100 - 1)) < 0.1 * error and str(found).endswith("; verified")


def test_progress_reaches_the_end(lorenz, capsys):
    qrflow.spectrum(lorenz, [10, 10, 5], transient=0, duration=100, progress=True)
    assert "100% [####" in capsys.readouterr().err


def test_numba_and_matplotlib_are_not_imported_unasked():
    run = "qrflow.spectrum(lambda t, y: -y, [1], transient=0, duration=1)"
    check = "assert not {'numba', 'matplotlib', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"import qrflow, sys; {run}; {check}"], check=True)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"y0": [[1, 2], [3, 4]]}, "shape"),
        ({"y0": []}, "shape"),
        ({"y0": ["a"]}, "numbers"),
        ({"y0": [np.nan]}, "finite"),
        ({"p": 3}, "p"),
        ({"tol": 2}, "tol"),
        ({"duration": -1}, "duration"),
        ({"dt": 0}, "dt"),
        ({"fun": 3}, "function"),
        ({"jac": np.eye(3)}, "shape"),
        ({"events": [lambda t, y: y[0]]}, "Event"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(qrflow.Error, match=cause) as raised:
        qrflow.spectrum(**{"fun": lambda t, y: -y, "y0": [1, 2], "transient": 0, "duration": 1} | change)
    assert raised.value.status == 7


@pytest.mark.parametrize("options", [{}, {"precision": 6e-8}])
def test_single_precision_is_served_and_reported(wrap, options):
    fun = wrap(lambda t, y: (np.cos(t) - y).astype(np.float32))
    found = qrflow.spectrum(fun, [1], transient=0, duration=50, **options)
    assert_allclose(found.exponents, [-1], atol=1e-4)
    assert 6e-9 < found.precision < 6e-7
    assert f"the tolerance was raised to {found.raised_tolerance:.1e}" in str(found)


def test_a_clean_model_keeps_its_tolerance():
    found = qrflow.spectrum(lambda t, y: np.cos(t) - y, [1], transient=0, duration=50)
    assert found.precision < 1e-15 and found.raised_tolerance is None
    assert "raised" not in str(found)
