"""A long model with no parameters frees its parts' numbers once they are batched."""

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model as fm
from fdrs_model.linear.arrays import LONG

SIZE = LONG // 2 + 1


def pairs(total=1.0):
    """Each pair is clipped to its own limits, with a closed form for x and for the duals."""
    rng, x, y = np.random.default_rng(0), cp.Variable(SIZE, name="x"), cp.Variable(SIZE, name="y")
    wish, cap = rng.uniform(-1, 2, SIZE), rng.uniform(0.5, 1, SIZE)
    limits = [x + y == total, x - y <= 2 * cap - 1, y - x <= 1, x >= -2, y <= 2]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - wish)), limits), x, wish, cap


def check(problem, x, wish, cap):
    best = np.clip(wish, 0, cap)
    assert problem.status == cp.OPTIMAL
    np.testing.assert_allclose(x.value, best, atol=1e-4)
    above, below = (limit.dual_value for limit in problem.constraints[1:3])
    np.testing.assert_allclose(above, np.maximum(wish - best, 0), atol=1e-3)
    np.testing.assert_allclose(below, np.maximum(best - wish, 0), atol=1e-3)


def test_every_solve_and_explanation_still_sees_the_numbers():
    problem, *rest = pairs()
    before = str(fm.split(problem))
    for options in ({}, {"warm_start": False}, {"polish": False}):
        problem.solve(method="fdrs", eps_rel=1e-8, **options)
        check(problem, *rest)
    assert str(fm.split(problem)) == before
    assert "linear equality" in before


def test_a_conflict_is_found_after_a_solve():
    problem, *_ = pairs(total=np.where(np.arange(SIZE) == 7, 6.0, 1.0))
    problem.solve(method="fdrs")
    assert problem.status == cp.INFEASIBLE
    clash = {limit.id for limit in fm.conflict(problem).constraints}
    assert clash == {problem.constraints[k].id for k in (0, 1, 4)}


def test_another_problem_may_share_its_parts():
    problem, _, wish, cap = pairs()
    problem.solve(method="fdrs")
    again = cp.Problem(problem.objective, problem.constraints[:2])
    expected = np.sum(np.maximum(wish - cap, 0) ** 2)
    assert again.solve(method="fdrs") == pytest.approx(expected, rel=1e-4)
