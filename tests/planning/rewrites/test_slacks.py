"""Hand-written slacks are taken out, and their values and duals come back right."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdrs_model  # noqa: F401
from fdrs_model.solving.workspace import Workspace

ROWS, COLUMNS = 150, 30


def hinge(A, b, x):
    s = cp.Variable(ROWS)
    return cp.sum_squares(x) + cp.sum(s), [cp.multiply(np.sign(b), A @ x) >= 1 - s, s >= 0]


def squared_hinge(A, b, x):
    s = cp.Variable(ROWS)
    return cp.sum_squares(x) + cp.sum_squares(s), [2 * s >= 1 - A @ x - b, s >= 0]


def deviations(A, b, x):
    t = cp.Variable(ROWS)
    return np.linspace(1, 2, ROWS) @ t, [A @ x - b <= t, -3 * t <= A @ x - b, x <= 0.1]


def dead_zone(A, b, x):
    t = cp.Variable(ROWS, nonneg=True)
    return cp.sum(t) + cp.sum_squares(x), [A @ x - b <= t + 0.3, b - A @ x <= t + 0.2]


def from_below(A, b, x):
    t = cp.Variable(ROWS)
    return cp.sum_squares(x) - cp.sum(t), [t <= A @ x + b, t <= 0.5]


def lasso_as_a_qp(A, b, x):
    t = cp.Variable(COLUMNS)
    return cp.sum_squares(A @ x - b) + 9 * cp.sum(t), [x <= t, -t <= x, x >= -0.05]


def beside_a_kink_of_its_own(A, b, x):
    cost, constraints = lasso_as_a_qp(A, b, x)
    return cost + 4 * cp.sum(cp.pos(x - 0.02)), constraints


def named_residual(A, b, x):
    r = cp.Variable(ROWS)
    return cp.sum_squares(r) + cp.sum(r) + cp.norm1(x), [2 * r == A @ x - b, r <= 0.8]


def named_in_a_norm(A, b, x):
    r = cp.Variable(ROWS)
    return cp.norm(r) + 0.2 * cp.norm1(r - 0.1), [A @ x + r == b]


def named_in_a_norm_alone(A, b, x):
    r = cp.Variable(ROWS)
    return 3 * cp.norm(r), [A @ x + r == b, r <= 1.5]


def standard_form(A, b, x):
    s = cp.Variable(ROWS, nonneg=True)
    return cp.sum(x), [A @ x + s == 1 + np.abs(b)]


SPELLINGS = [
    hinge,
    squared_hinge,
    deviations,
    dead_zone,
    from_below,
    lasso_as_a_qp,
    beside_a_kink_of_its_own,
    named_residual,
    named_in_a_norm,
    named_in_a_norm_alone,
    standard_form,
]


def build(spelling, *more):
    rng, x = np.random.default_rng(1), cp.Variable(COLUMNS)
    cost, constraints = spelling(rng.standard_normal((ROWS, COLUMNS)), rng.standard_normal(ROWS), x)
    return cp.Problem(cp.Minimize(cost), constraints + [make(x) for make in more])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_values_and_duals_match_clarabel(spelling):
    ours, theirs = build(spelling), build(spelling)
    ours.solve(method="fdrs", eps_rel=1e-8)
    theirs.solve(solver="CLARABEL", tol_gap_rel=1e-11, tol_gap_abs=1e-11, tol_feas=1e-11)
    assert Workspace.of(ours).solver.program.size == COLUMNS
    assert ours.status == cp.OPTIMAL
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    for own, other in zip(ours.variables(), theirs.variables(), strict=True):
        assert_allclose(own.value, other.value, atol=1e-4)
    for own, other in zip(ours.constraints[:2], theirs.constraints, strict=False):
        assert_allclose(own.dual_value, other.dual_value, atol=2e-3)


@pytest.mark.parametrize("spelling", [hinge, named_residual, standard_form])
def test_an_infeasible_model_keeps_its_certificate(spelling):
    problem = build(spelling, lambda x: cp.sum(x) >= 1, lambda x: x <= 0)
    problem.solve(method="fdrs")
    assert problem.status == cp.INFEASIBLE
    assert all(constraint.dual_value is not None for constraint in problem.constraints)


def test_rows_that_are_not_parallel_keep_their_slack():
    def two_models(A, b, x):
        t = cp.Variable(ROWS)
        return cp.sum(t), [A @ x - b <= t, A[::-1] @ x + b >= -t]

    ours, theirs = build(two_models), build(two_models)
    assert ours.solve(method="fdrs") == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-4)


def test_a_second_solve_reuses_the_plan():
    weight = cp.Parameter(nonneg=True, value=1.0)

    def weighted(A, b, x):
        cost, constraints = deviations(A, b, x)
        return weight * cost, constraints

    problem = build(weighted)
    first, plan = problem.solve(method="fdrs"), Workspace.of(problem).solver
    weight.value = 2.0
    assert problem.solve(method="fdrs") == pytest.approx(2 * first, rel=1e-5)
    assert Workspace.of(problem).solver is plan
