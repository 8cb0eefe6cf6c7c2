"""Variables that are left out for being zero: answers are checked on the whole model."""

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model as fm
from fdrs_model.planning.rewrites import zeros
from fdrs_model.solving.snapshot import read
from tests.support import agree

RNG = np.random.default_rng(0)
ALLOWED = RNG.random((6, 8)) < 0.6
ALLOWED[:, 0] = True
COST, TARGET, A = RNG.uniform(1, 2, (6, 8)), RNG.uniform(-1, 2, (6, 8)), RNG.normal(size=(9, 6))

MASKS = {
    "a cap": lambda X: [X >= 0, X <= 5 * ALLOWED],
    "an equality": lambda X: [X >= 0, X[~ALLOWED] == 0],
    "a product": lambda X: [X >= 0, cp.multiply(~ALLOWED, X) == 0],
    "rows that lose their other variable": lambda X: [X >= 0, cp.multiply(ALLOWED, X[:, :1]) >= X],
    "in two steps": lambda X: [X >= 0, X[:, 1] <= 0, X[:, 2] <= 2 * X[:, 1]],
    "a total": lambda X: [X >= 0, cp.sum(cp.multiply(~ALLOWED * COST, X), axis=0) == 0],
    "totals that overlap": lambda X: [
        X >= 0,
        -cp.sum(cp.multiply(~ALLOWED, X), axis=1) >= 0,
        cp.sum(X[~ALLOWED]) + 1 <= 1,
    ],
    "negated": lambda X: [-2 * X <= 0, -X >= -3.0 * ALLOWED],
}
COSTS = {
    "linear": lambda X: cp.sum(cp.multiply(COST - 1.5, X)),
    "squares": lambda X: cp.sum_squares(X - TARGET),
    "kinks": lambda X: cp.sum(cp.abs(X - TARGET)) + cp.sum(cp.multiply(COST, cp.abs(X))),
    "a fit": lambda X: cp.sum(cp.huber(A @ X - 1)),
    "a fit with kinks": lambda X: cp.sum(cp.abs(A @ X - 1)),
    "a norm": lambda X: cp.norm(A @ X - 1, "fro"),
    "a power": lambda X: cp.sum(cp.multiply(COST, cp.power(X, 1.5))),
    "a logarithm": lambda X: -cp.sum(cp.log(X + COST)),
}


@pytest.fixture(autouse=True)
def however_few(monkeypatch):
    monkeypatch.setattr(zeros, "FEWEST", 1)
    monkeypatch.setattr(zeros, "LEAST_SHARE", 0.0)


def left_out(problem):
    return int(read(problem, plain=False, gp=False).simplified.is_zero.sum())


def priced(problem):
    return sum(cp.sum(cp.multiply(row.dual_value, row.expr)) for row in problem.constraints)


def assert_duals_close_the_gap(problem):
    for row in problem.constraints:
        assert isinstance(row, cp.constraints.Equality) or np.min(row.dual_value) >= 0
    near = [cp.abs(leaf) <= 10 for leaf in problem.variables()]
    least = cp.Problem(cp.Minimize(problem.objective.expr + priced(problem)), near)
    least.solve(solver=cp.CLARABEL)
    assert least.solution.opt_val == pytest.approx(problem.value, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("mask", MASKS)
def test_a_masked_plan_has_the_value_and_duals_of_the_whole(mask, cost):
    def build():
        X = cp.Variable(ALLOWED.shape)
        rows = [*MASKS[mask](X), cp.sum(X, axis=1) == 2, cp.sum(X[:, 1:], axis=0) <= 1]
        return cp.Problem(cp.Minimize(COSTS[cost](X)), rows)

    problem = agree(build, eps_rel=1e-7)
    expected = 12 if mask == "in two steps" else np.count_nonzero(~ALLOWED)
    assert left_out(problem) == expected
    assert np.count_nonzero(problem.variables()[0].value == 0) >= expected
    assert_duals_close_the_gap(problem)


@pytest.mark.parametrize("seed", range(12))
def test_a_variable_that_no_row_or_cost_lifts_is_left_out(seed):
    rng = np.random.default_rng(seed)
    B = rng.normal(size=(8, 30)) * (rng.random((8, 30)) < 0.3)
    costs, upper = rng.normal(size=30) * (rng.random(30) < 0.8), B @ rng.random(30) + 0.1

    def build():
        x = cp.Variable(30)
        rows = [x >= 0, x <= 3, B[:5] @ x <= upper[:5], -B[5:] @ x >= -upper[5:]]
        return cp.Problem(cp.Minimize(costs @ x), rows)

    problem = agree(build, eps_rel=1e-7)
    assert left_out(problem) >= np.count_nonzero((B >= 0).all(axis=0) & (costs >= 0)) > 0
    assert_duals_close_the_gap(problem)


def test_a_total_of_zero_over_a_variable_that_has_to_stay():
    def build():
        x = cp.Variable(6)
        cost = cp.norm(x[2:] - 1) - np.arange(6, 0, -1) @ x
        return cp.Problem(cp.Minimize(cost), [x >= 0, cp.sum(x[:3]) <= 0, cp.sum(x) <= 2])

    problem = agree(build, eps_rel=1e-7)
    assert left_out(problem) == 2
    assert_duals_close_the_gap(problem)


def test_a_certificate_takes_in_a_total_of_zero():
    x = cp.Variable(6)
    rows = [x >= 0, cp.sum(x[:4]) == 0, x[4:] <= 1, np.arange(1, 7) @ x >= 12]
    problem = cp.Problem(cp.Minimize(0), rows)
    problem.solve(method="fdrs")
    assert problem.status == cp.INFEASIBLE and left_out(problem) == 4
    x.value = TARGET[0, :6]
    assert priced(problem).value == pytest.approx(1) and rows[0].dual_value.min() >= 0


def test_an_entropy_may_rest_at_zero():
    X = cp.Variable(ALLOWED.shape)
    rows = [X[~ALLOWED] == 0, X >= 0, cp.sum(X, axis=1) == 1]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.kl_div(X, COST))), rows)
    problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL and left_out(problem) == np.count_nonzero(~ALLOWED)
    prior = COST * ALLOWED
    assert np.allclose(X.value, prior / prior.sum(axis=1, keepdims=True), atol=1e-4)
    assert all(np.isfinite(row.dual_value).all() for row in rows)


@pytest.mark.parametrize("cost", [cp.norm, cp.max, lambda x: -cp.sum(cp.log(x))])
def test_a_term_that_needs_its_variables_keeps_them(cost):
    x = cp.Variable(6, nonneg=True)
    assert left_out(cp.Problem(cp.Minimize(cost(x)), [x[:3] == 0, cp.sum(x) == 1])) == 0


@pytest.mark.parametrize(
    "impossible",
    [
        lambda X: cp.sum(X[~ALLOWED]) >= 1,
        lambda X: cp.sum(X, axis=0) >= ALLOWED.sum(axis=0) + 0.5,
        lambda X: cp.multiply(ALLOWED, X) >= 0.1,
        lambda X: cp.sum(X[:, 1:]) - cp.sum(X[ALLOWED]) >= 1,
    ],
)
def test_a_certificate_takes_in_the_mask(impossible):
    X = cp.Variable(ALLOWED.shape)
    problem = cp.Problem(cp.Minimize(COSTS["kinks"](X)), [X >= 0, X <= ALLOWED, impossible(X)])
    problem.solve(method="fdrs")
    assert problem.status == cp.INFEASIBLE
    X.value = 5 * TARGET  # any point will do
    assert priced(problem).value == pytest.approx(1, rel=1e-5)


def test_a_ray_keeps_to_the_mask():
    X = cp.Variable(ALLOWED.shape, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [X[~ALLOWED] == 0, cp.sum(X[1:]) <= 1])
    problem.solve(method="fdrs")
    ray = problem.solver_stats.extra_stats.ray[X]
    assert ray[0].max() == 1 and not ray[1:].any() and not ray[~ALLOWED].any()


def test_a_parameter_may_move_the_mask():
    X, cap = cp.Variable(ALLOWED.shape, nonneg=True), cp.Parameter(ALLOWED.shape)
    problem = cp.Problem(cp.Minimize(COSTS["squares"](X)), [cap >= X, cp.sum(X) <= 100])
    for cap.value in (1.0 * ALLOWED, np.roll(1.0 * ALLOWED, 1), COST, 0.5 * ALLOWED):
        problem.solve(method="fdrs")
        assert np.allclose(X.value, np.clip(TARGET, 0, cap.value), atol=1e-5)


def test_the_splitting_says_so():
    X = cp.Variable(ALLOWED.shape, nonneg=True)
    rows = [X[~ALLOWED] == 0, cp.sum(X) <= 1]
    assert "all zero, and are left out" in str(fm.split(cp.Problem(cp.Maximize(cp.sum(X)), rows)))
