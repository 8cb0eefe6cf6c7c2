"""The test of semidefiniteness, and square roots."""

import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.linear import deadline, definite, ldl, memory, square_root
from fdrs_model.linear.definite import Symmetric


def covariance(size):
    return np.cov(np.random.default_rng(0).standard_normal((size, size // 2)))


def chain(size):
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    return sp.csr_array(second.T @ second)


def scattered(size):
    """It is singular, has empty rows, and fills in."""
    links = sp.random_array((size, size), density=4 / size, rng=np.random.default_rng(0))
    return sp.csr_array(links.T @ links)


@pytest.fixture(autouse=True, params=["by columns", "by peeling", "in blocks"])
def each_factor(request, monkeypatch):
    if request.param == "in blocks":
        return request.getfixturevalue("compiled")
    monkeypatch.setattr(ldl, "native", None)
    if request.param == "by peeling":
        monkeypatch.setattr(ldl, "HARMLESS", 0)
        monkeypatch.setattr(square_root, "UNHEARD", 0)
    return None


SEMIDEFINITE = {
    "singular": covariance(6),
    "large and singular": covariance(420),
    "rounded": np.round(covariance(20), 6),
    "diagonal": np.diag([2.0, 0.0, 1.0]),
    "sparse": chain(8),
    "large and sparse": chain(500),
    "large and definite": covariance(420) + np.eye(420),
    "large and rounded": np.round(covariance(420), 8),
    "large and scattered": scattered(600),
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


def test_indefinite_with_a_positive_diagonal_and_fill():
    matrix = scattered(600)
    assert Symmetric(matrix - sp.diags_array(0.5 * matrix.diagonal(), format="csr")).sign is None


def test_zero_diagonal():
    assert Symmetric(np.zeros((2, 2))).sign == 0
    assert Symmetric(np.array([[0.0, 1.0], [1.0, 0.0]])).sign is None


def test_a_root_keeps_variables_in_small_units():
    units = np.array([1e9, 1.0, 1e-9])
    root = Symmetric((np.eye(3) + 0.5) * units * units[:, None]).root / units
    np.testing.assert_allclose(root.T @ root, np.eye(3) + 0.5)


def test_a_dense_root_has_a_row_for_each_of_the_rank_and_takes_no_eigenvalues(monkeypatch):
    monkeypatch.delattr(definite, "_eigen")
    assert Symmetric(covariance(420)).root.shape == (209, 420)


@pytest.mark.parametrize("make", [covariance, scattered])
@pytest.mark.parametrize("work", ["sign", "root"])
def test_the_time_limit_is_heard(make, work):
    form = Symmetric(make(600))
    assert work == "sign" or form.sign == 1
    with deadline.until(0.0), pytest.raises(deadline.OutOfTime):
        getattr(form, work)


def test_a_root_that_would_not_fit_is_not_begun(monkeypatch):
    monkeypatch.setattr(memory, "_machine_limit", lambda: 2e7)
    with pytest.raises(memory.DoesNotFit, match="square root") as caught:
        _ = Symmetric(scattered(3000)).root
    assert caught.value.needed > 2e7
