"""The test of semidefiniteness, and square roots."""

import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.linear.definite import Symmetric


def covariance(size):
    return np.cov(np.random.default_rng(0).standard_normal((size, size // 2)))


def chain(size):
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    return sp.csr_array(second.T @ second)


SEMIDEFINITE = {
    "singular": covariance(6),
    "large and singular": covariance(420),
    "rounded": np.round(covariance(20), 6),
    "diagonal": np.diag([2.0, 0.0, 1.0]),
    "sparse": chain(8),
    "large and sparse": chain(500),
    "not symmetric": np.array([[1.0, 3.0], [-2.0, 1.0]]),
    "rounding beside a tiny variance": np.array([[1.0, 1e-3], [1e-3, 1e-12]]),
}


@pytest.mark.parametrize("scale", [1.0, -1e-9, 1e12])
@pytest.mark.parametrize("name", SEMIDEFINITE)
def test_sign_and_root(name, scale):
    matrix = SEMIDEFINITE[name]
    form = Symmetric(scale * matrix)
    assert form.sign == np.sign(scale)
    error = form.root.T @ form.root / abs(scale) - (matrix + matrix.T) / 2
    assert abs(error).max() <= 1e-5 * abs(matrix).max()


@pytest.mark.parametrize("size", [6, 500])
@pytest.mark.parametrize("make", [covariance, chain])
def test_indefinite(make, size):
    matrix = make(size)
    assert Symmetric(matrix - 0.01 * sp.eye_array(size, format="csr")).sign is None


def test_zero_diagonal():
    assert Symmetric(np.zeros((2, 2))).sign == 0
    assert Symmetric(np.array([[0.0, 1.0], [1.0, 0.0]])).sign is None


def test_a_root_keeps_variables_in_small_units():
    units = np.array([1e9, 1.0, 1e-9])
    root = Symmetric((np.eye(3) + 0.5) * units * units[:, None]).root / units
    np.testing.assert_allclose(root.T @ root, np.eye(3) + 0.5)
