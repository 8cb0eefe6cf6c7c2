"""Models on which a careless stopping test or certificate gives a false verdict."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import fdrs_model  # noqa: F401
from tests.support import agree, stages

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
UNDECIDED = (cp.USER_LIMIT, cp.OPTIMAL_INACCURATE)


def solved(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(method="fdrs", **options)
    return problem


def test_tiny_violations_that_add_up_do_not_pass():
    """Among concave sequences, a line fits a parabola best. Each row may miss by only 1/n²."""
    t, x = np.linspace(0, 1, 3000), cp.Variable(3000)
    data = t**2 + 0.1 * np.sin(np.arange(3000))
    problem = solved(cp.Minimize(cp.sum_squares(x - data)), [cp.diff(x, 2) <= 0])
    line = np.sum((np.polyval(np.polyfit(t, data, 1), t) - data) ** 2)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(line, rel=1e-3)
    assert problem.value <= line * (1 + 1e-5)


@pytest.mark.parametrize("decades", [3, 5, 7])
def test_least_squares_along_a_flat_valley(decades):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((m, 30)))[0] for m in (200, 30))
    A, b, x = left * np.logspace(0, -decades, 30) @ right, rng.standard_normal(200), cp.Variable(30)
    problem = solved(cp.Minimize(cp.sum_squares(A @ x - b)))
    assert problem.value == pytest.approx(b @ b - np.sum((left.T @ b) ** 2), rel=2e-5)


@pytest.mark.parametrize("weight", [1e-9, 1, 1e9])
@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm, cp.norm1, cp.norm_inf])
def test_an_optimum_of_zero_is_reached(loss, weight):
    A, x = np.random.default_rng(0).standard_normal((40, 10)), cp.Variable(10)
    assert solved(cp.Minimize(weight * loss(A @ x - A.sum(axis=1)))).status == cp.OPTIMAL
    assert_allclose(x.value, 1, atol=1e-6)


FAR_FROM_ONE = {
    "exp": (lambda x: (-cp.sum(x), cp.sum(cp.exp(x)) <= 1e9), -3 * np.log(1e9 / 3)),
    "log": (lambda x: (cp.sum(x), cp.sum(cp.log(x)) >= 45), 3 * np.exp(15)),
    "inv_pos": (lambda x: (cp.sum(x), cp.sum(cp.inv_pos(x)) <= 1e-6), 9e6),
    "geo_mean": (lambda x: (-cp.geo_mean(x), np.array([1e-6, 1, 1e6]) @ x <= 3), -1),
    "squares": (lambda x: (-cp.sum(x), cp.sum_squares(x) + x[0] - x[1] <= 3e12), -3e6),
}


@pytest.mark.parametrize(("terms", "value"), FAR_FROM_ONE.values(), ids=FAR_FROM_ONE)
def test_curved_constraints_far_from_unit_size(terms, value):
    cost, constraint = terms(cp.Variable(3))
    problem = solved(cp.Minimize(cost), [constraint])
    assert problem.status == cp.OPTIMAL and problem.value == pytest.approx(value, rel=2e-5)


def test_a_cone_whose_dual_is_lost_to_rounding_does_not_pass():
    x, t = cp.Variable(3), cp.Variable(3)
    constraints = [cp.ExpCone(x, np.ones(3), t), cp.sum(t) <= 1e9]
    problem = solved(cp.Maximize(cp.sum(x)), constraints, max_iters=600)
    assert problem.status in UNDECIDED or problem.value == pytest.approx(
        3 * np.log(1e9 / 3), rel=1e-4
    )


@pytest.mark.parametrize("atom", [cp.log, cp.sqrt])
def test_growth_without_a_ray_is_never_optimal(atom):
    assert solved(cp.Maximize(atom(cp.Variable())), max_iters=2000).status == cp.USER_LIMIT


@pytest.mark.parametrize("steps", [5, 10, 13, 15, 20, 30])
def test_a_distant_solution_is_not_called_infeasible_or_unbounded(steps):
    x = cp.Variable(steps)
    problem = solved(cp.Minimize(x[-1]), [x[0] >= 1, x[1:] >= 10 * x[:-1]], max_iters=3000)
    assert problem.status in UNDECIDED or problem.value == pytest.approx(
        10.0 ** (steps - 1), rel=1e-4
    )


@pytest.mark.parametrize("cost", [lambda x: cp.sum(x), lambda x: cp.sum_squares(x) + cp.norm1(x)])
def test_a_contradiction_among_hundreds_of_rows(cost):
    rng = np.random.default_rng(5)
    A, y, x = rng.standard_normal((300, 140)), 0.1 + rng.random(300), cp.Variable(140)
    A[-1] = -(y[:-1] @ A[:-1]) / y[-1]
    b = A @ rng.standard_normal(140) + rng.random(300)
    b[-1] -= (y @ b + 1) / y[-1]
    problem = solved(cp.Minimize(cost(x)), [A @ x <= b], max_iters=1500)
    assert problem.status == cp.INFEASIBLE
    proof = problem.constraints[0].dual_value
    assert proof.min() >= 0 and b @ proof < 0
    assert np.abs(A.T @ proof).max() <= 1e-6 * np.linalg.norm(proof)


def test_a_ray_through_the_null_space_of_a_quadratic():
    rng = np.random.default_rng(0)
    B, x = rng.standard_normal((20, 60)), cp.Variable(60)
    cost = cp.quad_form(x, B.T @ B) + rng.standard_normal(60) @ x
    assert solved(cp.Minimize(cost), [cp.sum(x) == 1]).status == cp.UNBOUNDED


def linear_program():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((200, 100)), cp.Variable(100)
    cost = -(A.T @ np.maximum(rng.standard_normal(200), 0)) @ x
    return cp.Problem(cp.Minimize(cost), [A @ x <= A.sum(axis=1) + rng.random(200)])


def test_fdrs_runs_first_and_the_polish_ends_a_linear_program():
    counts = stages(agree(linear_program, rel=1e-7, eps_rel=1e-9, eps_abs=1e-9))
    assert list(counts) == ["lifted", "polish"] and counts["polish"] <= 80


@pytest.mark.parametrize("limit", [{"max_iters": 3}, {"time_limit": 1e-6}])
def test_a_limit_is_never_optimal(limit):
    problem = linear_program()
    with pytest.warns(UserWarning, match=next(iter(limit))):
        problem.solve(method="fdrs", **limit)
    assert problem.status == cp.USER_LIMIT and np.isfinite(problem.variables()[0].value).all()


def fit(rng, x):
    return rng.standard_normal((25, x.size)) @ x - rng.standard_normal(25)


@pytest.mark.parametrize("far", [1e4, 1e8, 1e13])
@pytest.mark.parametrize("loss", [cp.norm1, cp.norm_inf, cp.norm2, cp.sum_squares])
def test_a_start_far_along_a_flat_direction(loss, far):
    def build():
        x = cp.Variable(8, nonneg=True)
        x.value = np.full(8, far)
        return cp.Problem(cp.Minimize(loss(fit(np.random.default_rng(0), cp.diff(x)))))

    agree(build)


@pytest.mark.parametrize("loss", [cp.norm1, cp.norm2])
def test_solving_again_after_the_units_shrink(loss):
    rng, x, unit = np.random.default_rng(0), cp.Variable(8), cp.Parameter(value=1.0)
    A, b = rng.standard_normal((25, 8)), rng.standard_normal(25)
    problem = cp.Problem(cp.Minimize(loss(A @ x - unit * b)), [x >= 0, cp.sum(x) == unit])
    expected = cp.Problem(problem.objective, problem.constraints).solve(solver="CLARABEL")
    for unit.value in (1e9, 1.0, 1e-9):
        assert problem.solve(method="fdrs") == pytest.approx(unit.value * expected, rel=3e-5, abs=0)


@pytest.mark.parametrize("span", [60, 86400])
@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm1, lambda r: cp.sum(cp.huber(r))])
def test_a_timestamp_beside_an_intercept(loss, span):
    rng, w = np.random.default_rng(0), cp.Variable(3)
    share, other = rng.random((2, 80))
    y = 5 * share + other + 0.1 * rng.standard_normal(80)
    tame, raw = (np.column_stack([np.ones(80), t, other]) for t in (share, 1.7e9 + span * share))
    expected = cp.Problem(cp.Minimize(loss(tame @ w - y))).solve(solver="CLARABEL")
    problem = solved(cp.Minimize(loss(raw @ w - y)))
    assert problem.status == cp.OPTIMAL
    assert problem.objective.value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("prohibitive", [1e9, 1e18, 1e30])
def test_an_assignment_with_prohibitive_costs(prohibitive):
    rng, X = np.random.default_rng(0), cp.Variable((9, 9), nonneg=True)
    cost = np.where(rng.random((9, 9)) < 0.3, prohibitive, rng.uniform(1, 9, (9, 9)))
    rows = [cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1]
    problem = solved(cp.Minimize(cp.sum(cp.multiply(cost, X))), rows)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=3e-5)


@pytest.mark.parametrize("budget", [1e-6, 1e6, 1e12])
@pytest.mark.parametrize("approx", [True, False])
def test_a_bounded_geometric_mean_is_not_called_unbounded(approx, budget):
    x, prices = cp.Variable(4), np.array([1e-3, 1, 5, 1e3])
    problem = solved(cp.Maximize(cp.geo_mean(x, approx=approx)), [prices @ x <= budget])
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(budget / 4 / prices.prod() ** 0.25, rel=1e-4)


@pytest.mark.parametrize("distance", [1.0, 1e6, 1e10])
def test_a_lone_norm_far_from_the_origin_keeps_its_dual(distance):
    x = cp.Variable(4)
    row = cp.sum(x) >= 4 * distance + 2
    assert solved(cp.Minimize(cp.norm(x - distance)), [row]).value == pytest.approx(1, rel=1e-4)
    assert row.dual_value == pytest.approx(0.5, rel=1e-3)
