import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrflow

CODES = [code for code in vars(qrflow.classic).values() if isinstance(code, qrflow.classic.Code)]


def test_there_are_seventeen_under_their_names():
    assert len({code.name for code in CODES if getattr(qrflow.classic, code.name) is code}) == 17


@pytest.mark.parametrize("code", CODES, ids=lambda code: code.name)
def test_a_shear(code):
    # X(t) = [[t^2, 1], [1, 0]], whose first column at t^2 = 3/4 has the length 5/4.
    found = code(lambda t, c: [[0, c * t], [0, 0]], (0, 0.75**0.5), [[0, 1], [1, 0]], h=0.01, tol=1e-10, args=(2,))
    assert_allclose(found.q, [[0.6, 0.8], [0.8, -0.6]], atol=1e-7)
    assert_allclose(found.log_r, np.log([1.25, 0.8]), atol=1e-7)


@pytest.mark.parametrize("code", [qrflow.classic.trk38, qrflow.classic.vwdp5])
def test_an_exception_comes_out(wrap, code):
    def matrix(t):
        if t > 0.5:
            raise KeyError("too late")
        return np.eye(2)

    with pytest.raises(KeyError):
        code(wrap(matrix), (0, 1), np.eye(2), h=0.1)


def test_a_fixed_step_code_needs_its_step():
    with pytest.raises(qrflow.Error, match="H") as raised:
        qrflow.classic.tdp5(np.eye(2), (0, 1), np.eye(2))
    assert raised.value.status == 7
