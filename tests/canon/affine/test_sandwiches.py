"""Products of data with a variable matrix that is mostly empty, such as diag(w)."""

import cvxpy as cp
import numpy as np
import pytest

from tests.support import agree, solver_of

COUNT = 70
SPELLINGS = {
    "from the left": lambda X, D: (X.T @ D) @ X,
    "from the right": lambda X, D: X.T @ (D @ X),
    "shifted": lambda X, D: X.T @ (D + np.eye(COUNT, k=1) + D) @ X,
}


def points():
    return np.random.default_rng(0).standard_normal((COUNT, 4))


@pytest.mark.parametrize("name", SPELLINGS)
def test_they_are_read_without_the_empty_entries(name):
    def build():
        w = cp.Variable(COUNT, nonneg=True)
        misfit = SPELLINGS[name](points(), cp.diag(w)) - np.arange(16).reshape(4, 4)
        return cp.Problem(cp.Minimize(cp.sum_squares(misfit) + cp.sum_squares(w)))

    (term,) = solver_of(agree(build)).program.smooth
    assert term.map.entries() <= 16 * COUNT


def test_a_design_of_experiments_meets_its_equivalence_theorem():
    X, w = np.random.default_rng(0).standard_normal((600, 12)), cp.Variable(600, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(X.T @ cp.diag(w) @ X)), [cp.sum(w) == 1])
    problem.solve(method="fdrs")
    leverages = np.einsum("ia,ai->i", X, np.linalg.solve(X.T * w.value @ X, X.T))
    assert problem.status == cp.OPTIMAL and leverages.max() == pytest.approx(12, rel=1e-3)


def test_new_data_are_read_again():
    X, w = cp.Parameter((COUNT, 4)), cp.Variable(COUNT)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X.T @ cp.diag(w) - 1)))
    for shift in range(4):
        X.value = data = points() + shift
        problem.solve(method="fdrs")
        assert w.value == pytest.approx(data.sum(axis=1) / (data**2).sum(axis=1), abs=1e-5)
