"""Systems with known spectra. Each test that takes `wrap` runs in Python and under numba."""

import matplotlib
import numba
import numpy as np
import pytest

matplotlib.use("agg")


@pytest.fixture(params=["python", "numba"])
def wrap(request):
    return numba.njit if request.param == "numba" else lambda function: function


def _lorenz(t, y, rho=28.0):
    return np.array([10 * (y[1] - y[0]), y[0] * (rho - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]])


def _lorenz_jacobian(t, y, rho=28.0):
    return np.array([[-10.0, 10.0, 0.0], [rho - y[2], -1.0, -y[0]], [y[1], y[0], -8 / 3]])


@pytest.fixture(scope="session")
def lorenz():
    return numba.njit(_lorenz)


@pytest.fixture(scope="session")
def lorenz_jacobian():
    return numba.njit(_lorenz_jacobian)
