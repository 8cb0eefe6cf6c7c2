"""Multipliers in CVXPY's signs and shapes, and certificates of infeasibility."""

import cvxpy as cp
import numpy as np
import pytest

from tests.canon.support import close, random, reference, solve
from tests.support import needs_cvxpy

A, ALPHA = random(3, 4), np.array([[0.2, 0.5], [0.3, 0.25], [0.5, 0.25]])
TIGHT = {"eps_rel": 1e-7, "eps_abs": 1e-9}

# Constraints on a 4 × 4 matrix, with one set of multipliers.
UNIQUE = {
    "scalar": lambda X: [X[0, 0] == 1, X[1, 1] >= 3, cp.sum(X) <= -9],
    "one entry": lambda X: [X[0, :1] == 1, X[1:2, 1:2] >= 3],
    "matrix": lambda X: [A @ X[:, :2] == 1, X[:, 2:] <= 0.1],
    "broadcast": lambda X: [X[:2, 1:] <= X[3:, 1:] - np.array([[1], [2]])],
    "N-d": lambda X: [cp.reshape(X, (2, 4, 2), order="C") >= 0],
    "against zero": lambda X: [cp.Zero(X[0] - 1), cp.NonNeg(X[1]), cp.NonPos(X[2])],
    "merged bounds": lambda X: [X >= -0.5, -3 * X <= 0.6, X / 2 <= 0.2, X[0] <= 0.1],
    "two-sided rows": lambda X: [A @ X <= 0.3, -2 * A @ X <= 0.2, 3 * A[0] @ X <= 0.3],
    "rows and bounds in one": lambda X: [cp.hstack([X[0], A @ X[1]]) <= -0.1],
    "simplex": lambda X: [cp.sum(X) == 1, X >= 0],
    "monotone": lambda X: [cp.diff(X[0]) >= 0],
    "abs": lambda X: [cp.abs(X[:2]) <= np.arange(1, 5) / 9, 3 * cp.abs(X[3, 3]) <= 0.1],
    "2-norm": lambda X: [3 * cp.norm(A @ X[0] - 1) + 1 <= 2],
    "2-norms": lambda X: [cp.norm(X, axis=1) <= np.array([0.5, 9, 1, 0.2])],
    "1-norm": lambda X: [cp.norm1(X) / 2 <= 1],
    "weighted 1-norm": lambda X: [np.arange(4) @ cp.abs(X[0]) <= 0.2],
    "largest": lambda X: [2 * cp.norm_inf(X[0]) <= 0.3, cp.max(X[1]) <= -1, cp.min(X[2]) >= 1],
    "largest by column": lambda X: [cp.norm_inf(X, axis=0) <= 0.3],
    "squares": lambda X: [3 * cp.sum_squares(X[0]) <= 1, cp.quad_form(X[1], A.T @ A) <= 0.1],
    "nuclear": lambda X: [2 * cp.normNuc(X[:3]) <= 3],
    "lowered": lambda X: [cp.exp(X[0]) <= X[1], cp.log_sum_exp(X[2]) <= 0],
    "PSD": lambda X: [X >> 0.2 * np.eye(4)],
    "NSD": lambda X: [A @ X @ A.T << -np.eye(3)],
    "PSD batch": lambda X: [cp.PSD(cp.reshape(X, (4, 2, 2), order="C") - 1)],
    "SOC": lambda X: [cp.SOC(X[0, 0], X[1]), cp.SOC(X[2, 0], X[3, 0])],
    "SOC by column": lambda X: [cp.SOC(X[0, :2], X[1:, :2])],
    "SOC by row": lambda X: [cp.SOC(X[:2, 0], X[:2, 1:], axis=1)],
    "ExpCone": lambda X: [cp.ExpCone(X[:2, :2], X[:2, 2:] + 3, X[2:, :2])],
    "PowCone3D": lambda X: [cp.PowCone3D(X[0], X[1], X[2] + 4, [0.2, 0.4, 0.6, 0.8])],
    "PowCone3D of scalars": lambda X: [cp.PowCone3D(X[0, 0], X[1, 1], X[2, 2] + 4, 0.3)],
    "PowConeND": lambda X: [cp.PowConeND(X[:3, 0], X[3, 0] + 4, ALPHA[:, 0])],
    "PowConeND by column": lambda X: [cp.PowConeND(X[:3, :2], X[3, :2] + 4, ALPHA)],
    "PowConeND by row": lambda X: [cp.PowConeND(X[:2, :3], X[:2, 3] + 3, ALPHA.T, axis=1)],
}
OBJECTIVES = {
    "squares": lambda E: cp.Minimize(cp.sum_squares(E)),
    "maximize": lambda E: cp.Maximize(-cp.sum_squares(E) - cp.sum(cp.logistic(E))),
    "norm": lambda E: cp.Minimize(2 * cp.norm(E, "fro")),
}


def duals(problem):
    return [dual.value for row in problem.constraints for dual in row.dual_variables]


def check_duals(problem, **options):
    reference(problem, tol_gap_abs=1e-9, tol_gap_rel=1e-9, **options)
    expected = duals(problem)
    solve(problem, **TIGHT, **options)
    for ours, theirs in zip(duals(problem), expected, strict=True):
        # CVXPY's shape for some scalar constraints is that of the cone it made of them.
        assert np.shape(ours) == np.shape(theirs) or (np.ndim(ours), np.size(theirs)) == (0, 1)
        assert np.ravel(ours) == close(np.ravel(theirs), 1e-3)


@pytest.mark.filterwarnings("ignore:.*NonPos")
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("name", UNIQUE)
def test_against_clarabel(name, objective):
    X = cp.Variable((4, 4))
    check_duals(cp.Problem(OBJECTIVES[objective](X - random(4, 4)), UNIQUE[name](X)))


@pytest.mark.parametrize("term", [cp.norm1, lambda x: -cp.sum(cp.entr(x)), cp.tv, cp.norm])
def test_bounds_that_share_a_prox(term):
    x = cp.Variable(6)
    cost = 0.3 * term(x) + cp.sum_squares(x - 2 * random(6))
    check_duals(cp.Problem(cp.Minimize(cost), [x >= 0.1 + np.arange(6) / 50, 2 * x <= 1]))


def test_a_long_sum():
    x = cp.Variable(220)
    cost = cp.Minimize(cp.sum_squares(x - random(220)))
    check_duals(cp.Problem(cost, [cp.sum(cp.exp(x)) / 3 <= 50 - x[0]]))


def test_types():
    x = cp.Variable(2)
    rows = [x[0] >= 1, cp.sum_squares(x) <= 9, x[1:] == 1]
    solve(cp.Problem(cp.Minimize(cp.sum(x)), rows))
    assert [type(row.dual_value) for row in rows] == [float, float, np.ndarray]


def test_complex():
    needs_cvxpy("1.9.2", "Clarabel's dual of a Hermitian inequality is halved")
    Z, z = cp.Variable((2, 2), hermitian=True), cp.Variable(2, complex=True)
    cost = cp.sum_squares(Z - random(2, 2) - 1j * np.tri(2)) + cp.sum_squares(z - 3j)
    rows = [Z >> np.eye(2), (1 + 2j) * z[0] == 1j + 3, cp.abs(z[1]) <= 1]
    check_duals(cp.Problem(cp.Minimize(cost), rows))


def test_geometric():
    x = cp.Variable(3, pos=True)
    rows = [x[0] * x[1] + x[1] * x[2] + 2 * x[0] * x[2] <= 6, x[0] == 2 * x[1], x[2] <= 0.5]
    check_duals(cp.Problem(cp.Maximize(cp.prod(x)), rows), gp=True)


def test_redundant_constraints_share_one_multiplier():
    x = cp.Variable(4)
    rows = [A @ x == 1, 2 * A[0] @ x == 2, A.sum(axis=0) @ x == 3, A[1] @ x <= 1]
    solve(cp.Problem(cp.Minimize(cp.sum_squares(x)), rows))
    y = [row.dual_value for row in rows]
    assert 2 * x.value + y[0] @ A + 2 * y[1] * A[0] + y[2] * A.sum(0) + y[3] * A[1] == close(0)


@pytest.mark.parametrize("make", [lambda x: x[0] >= 1, lambda x: cp.sum(x) == 1])
def test_one_constraint_listed_twice_holds_the_whole_multiplier(make):
    x = cp.Variable(2)
    row, cost = make(x), cp.Minimize(cp.sum_squares(x))
    solve(cp.Problem(cost, [row]))
    alone = row.dual_value
    solve(cp.Problem(cost, [row, row]))
    assert row.dual_value == close(alone)


INFEASIBLE = {
    "crossed bounds": lambda x: [2 * x >= 3, x[1] <= 1, cp.sum(x) <= 9],
    "crossed rows": lambda x: [A @ x >= 1, 2 * A[1] @ x <= 1, x <= 50],
    "equalities": lambda x: [A @ x == 1, A.sum(axis=0) @ x == 0],
    "rows and bounds": lambda x: [x >= 0, (A**2) @ x <= -1],
    "constant": lambda x: [x >= 0, np.zeros((2, 4)) @ x >= np.array([-1, 2])],
}


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("name", INFEASIBLE)
def test_a_certificate_adds_the_rows_up_to_one_below_zero(name, sense):
    x = cp.Variable(4)
    rows = INFEASIBLE[name](x)
    value = solve(cp.Problem(sense(x[0]), rows), "infeasible")
    assert x.value is None and value == (np.inf if sense is cp.Minimize else -np.inf)
    assert all(np.min(r.dual_value) >= 0 for r in rows if isinstance(r, cp.constraints.Inequality))
    for x.value in random(3, 4):
        assert sum(np.sum(row.dual_value * row.expr.value) for row in rows) == close(1)


def test_a_complex_certificate():
    z = cp.Variable(complex=True)
    rows = [z == 1j, 2 * z == 1]
    solve(cp.Problem(cp.Minimize(cp.abs(z)), rows), "infeasible")
    assert z.value is None
    for z.value in np.array([0j, 1 + 2j]):
        assert sum(np.conj(row.dual_value) * row.expr.value for row in rows).real == close(1)


def test_no_dual_outlives_its_solve():
    x, cost = cp.Variable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(cost * x), [x >= 0])
    solve(problem)
    cost.value = -1.0
    solve(problem, "unbounded")
    assert problem.constraints[0].dual_value is None
