"""Units and first penalties depend on the model, and not on how it is stored or spelt."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from tests.support import solver_of, stages


def rare_level():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2500, 6)) * np.logspace(-2, 2, 6)
    X[:, 0] = np.arange(2500) < 4
    return X, X @ np.logspace(2, -2, 6) + rng.standard_t(3, 2500)


@pytest.mark.parametrize("intercept", [0, 1])
def test_a_rare_dummy_has_the_same_unit_in_dense_data_as_in_sparse(intercept, in_numpy):
    (X, y), found = rare_level(), []
    for data in (X, sp.csr_array(X)):
        fitted = data @ cp.Variable(6)
        misfit = y - (fitted + cp.Variable() if intercept else fitted)
        (problem := cp.Problem(cp.Minimize(cp.norm1(misfit)))).solve(method="fdrs")
        found.append(solver_of(problem).engines.main.scaling.columns)
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_data_that_sit_in_the_kinks_set_the_first_penalty(scale, either_engine):
    (X, y), w = rare_level(), cp.Variable(6)
    misfit, other = X @ w - scale * y, scale * y - X @ w
    problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(misfit)) + 2 * cp.sum(cp.pos(other))))
    problem.solve(method="fdrs")
    at_twenty = problem.solver_stats.extra_stats.history[1]
    assert problem.status == cp.OPTIMAL and sum(stages(problem).values()) < 150
    assert at_twenty.iteration <= 25 and at_twenty.objective < 1.1 * problem.value


def test_the_tails_of_a_kernel_do_not_count_as_entries(either_engine):
    """A mixture's weights on a grid, whose ends only a few outliers are near."""
    rng, weights = np.random.default_rng(0), cp.Variable(110, nonneg=True)
    seen = np.r_[rng.normal(6, 0.7, 2997), 1.0, 10.0, 11.0]
    likelihoods = np.exp(-((seen[:, None] - np.linspace(1, 11, 110)) ** 2) / 0.08)
    fit = cp.Maximize(cp.sum(cp.log(likelihoods @ weights)) / seen.size)
    (problem := cp.Problem(fit, [cp.sum(weights) == 1])).solve(method="fdrs")
    gains = (likelihoods / (likelihoods @ weights.value)[:, None]).mean(axis=0)
    assert problem.status == cp.OPTIMAL and gains.max() == pytest.approx(1, abs=1e-4)
    assert stages(problem)["polish"] <= 30
