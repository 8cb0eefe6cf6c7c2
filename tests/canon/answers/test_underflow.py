"""Numbers whose squares vanish or overflow give an error or the right answer, never a wrong one."""

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model  # noqa: F401

M = np.random.default_rng(0).standard_normal((3, 6))
TINY = 1e-170
FAINT = {
    "an equality": lambda x: (cp.sum_squares(x), [TINY * M @ x == TINY]),
    "beside a plain one": lambda x: (cp.sum_squares(x), [TINY * M @ x == TINY, M[0] ** 2 @ x == 1]),
    "an inequality": lambda x: (cp.sum_squares(x - 1), [TINY * M @ x <= 0]),
    "a loss": lambda x: (cp.norm1(TINY * M @ x - TINY), []),
    "the constants alone": lambda x: (cp.norm1(x), [M @ x == TINY]),
}


@pytest.mark.parametrize("name", FAINT)
def test_a_term_of_vanishing_numbers_is_named(name, either_engine):
    x = cp.Variable(6, name="loads")
    cost, rows = FAINT[name](x)
    with pytest.raises(ValueError, match=r"loads.*too small to compute with"):
        cp.Problem(cp.Minimize(cost), rows).solve(method="fdrs")
    assert x.value is None


def test_the_tail_of_a_kernel_and_a_guard_against_zero_are_no_error(either_engine):
    x, kernel = cp.Variable(2), np.exp(-((np.arange(30.0)[:, None] - [0, 1]) ** 2))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 0.1)), [kernel @ x >= -1e-300, x >= 1e-300])
    problem.solve(method="fdrs")
    assert x.value == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("weight", [1e-100, 1e100])
def test_a_norm_with_a_weight_too_large_to_square(weight, either_engine):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(weight * cp.norm(M.T @ x - 1)), [cp.sum(x) == 1])
    unweighted = cp.Problem(cp.Minimize(cp.norm(M.T @ x - 1)), problem.constraints)
    known = weight * unweighted.solve(solver="CLARABEL")
    assert problem.solve(method="fdrs", warm_start=False) == pytest.approx(known, rel=1e-5, abs=0)
