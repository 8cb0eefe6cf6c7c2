"""The ray of an unbounded problem, followed from a point that Clarabel finds."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import fdrs_model as fm
from fdrs_model.solving.workspace import Workspace

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 40)), RNG.standard_normal(30)


def result_of(problem, **options):
    problem.solve(method="fdrs", **options)
    assert problem.status == cp.UNBOUNDED
    return problem.solver_stats.extra_stats


def assert_descends(problem, ray):
    """Far along it the constraints hold, beside the distance gone, and the gain is in step."""
    leaves, sign = problem.variables(), 1 if isinstance(problem.objective, cp.Minimize) else -1
    rules = problem.constraints + problem.objective.expr.domain
    cp.Problem(cp.Minimize(sum(cp.sum_squares(v) for v in leaves)), rules).solve(cp.CLARABEL)
    start, values = {v: v.value for v in leaves}, []
    for distance in (1e4, 2e4, 3e4):
        for leaf in leaves:
            moved = start[leaf] + distance * ray.get(leaf, 0 * start[leaf])
            leaf.save_value(moved.toarray() if leaf.attributes["diag"] else moved)
        for rule in rules:
            assert np.max(rule.violation()) <= 1e-6 * distance
        values.append(sign * problem.objective.value)
    gains = -np.diff(values)
    assert gains[0] > 10 and gains[1] == pytest.approx(gains[0], rel=0.05)
    assert max(abs(cp.Constant(rates).value).max() for rates in ray.values()) == pytest.approx(1)


def slacks(x):
    t = cp.Variable(30)
    return cp.sum(t) / 100 - (A.sum(axis=0) @ x), [A @ x - B <= t + 1, -t <= A @ x - B]


def squared_slacks(x):
    t = cp.Variable(30)
    return cp.sum_squares(t) - x[0], [A @ x - B <= t]


def definitions(x):
    y = cp.Variable(30, bounds=[5, None])
    return -cp.sum(y), [y == fm.operator(aslinearoperator(A)) @ x - 100 * B]


def semidefinite(x):
    X = cp.Variable((3, 3), PSD=True)
    return -X[0, 1] + cp.norm(x), [X[2, 2] == 1, X[0, 0] == X[1, 1]]


def diagonal(x):
    D = cp.Variable((3, 3), diag=True)
    return cp.trace(D) + cp.norm1(x), [cp.diag(D)[0] >= 0]


def complex_entries(x):
    z = cp.Variable(2, complex=True)
    return cp.imag(z[0]) + cp.abs(z[1] - 1j), [cp.real(z[0]) == 2 * cp.imag(z[0]) + 7]


MODELS = {
    "inequalities": lambda x: (-cp.sum(x), [A @ x <= B]),
    "equalities": lambda x: (x[0], [A @ x == B]),
    "flat fit": lambda x: (cp.sum_squares(A @ x - B) + x[3], []),
    "kinks": lambda x: (-cp.min(x[:3]) + cp.norm1(x[3:]), [x[0] <= x[3] / 9 + 2 * x[1]]),
    "a cost that ties": lambda x: (5 * cp.abs(x[0] - x[1]) - x[0], [x >= 1]),
    "cone": lambda x: (-x[1], [cp.norm(x[1:] - 2) <= x[0] / 2]),
    "lowered": lambda x: (cp.pnorm(x, 3) - 2 * x[0], [x >= -1]),
    "exponential": lambda x: (x[0] + cp.logistic(x[1]), [cp.exp(x[0]) <= x[1]]),
} | {
    build.__name__: build
    for build in (slacks, squared_slacks, definitions, semidefinite, diagonal, complex_entries)
}


@pytest.mark.parametrize("name", MODELS)
def test_the_ray_keeps_the_constraints_and_lowers_the_objective(name, either_engine):
    cost, rules = MODELS[name](cp.Variable(40))
    problem = cp.Problem(cp.Minimize(cost), rules)
    result = result_of(problem)
    assert "runs away" in str(result)
    if name in ("slacks", "squared_slacks", "definitions"):
        assert result.splitting._snapshot.simplified.program.size == 40
    assert_descends(problem, result.ray)


def test_the_ray_is_undone_from_columns_that_were_set_apart():
    x, times = cp.Variable(5), 1e6 + np.arange(30.0)
    fit = np.column_stack([np.ones(30), times, A[:, :2], times - 1e6]) @ x - B
    problem = cp.Problem(cp.Minimize(cp.norm1(fit) - x[4]))
    result = result_of(problem)
    assert Workspace.of(problem)._simplified[2].shears
    assert_allclose(result.ray[x], [1, -1e-6, 0, 0, 1e-6], rtol=1e-4, atol=1e-12)


def test_only_the_variables_that_matter_are_named(capsys):
    sold, bought = cp.Variable(24, nonneg=True, name="sold"), cp.Variable(24, name="bought")
    made, plant = cp.Variable(24, nonneg=True, name="made"), cp.Variable(name="plant")
    price = np.where(np.arange(24) == 17, 3.0, 1.0)
    profit = price @ sold - 2 * cp.sum(bought) - 0.1 * plant - 4 * cp.sum(made)
    rules = [sold <= bought + made, made <= plant, bought >= 0, sold[:17] <= 9, sold[18:] <= 9]
    problem = cp.Problem(cp.Maximize(profit), rules)
    result, text = result_of(problem, verbose=True), capsys.readouterr().out
    assert {leaf.name() for leaf in result.ray} == {"sold", "bought"}
    assert "sold rises at 17\n" in text and "bought rises at 17\n" in text
    assert max(map(len, text.splitlines())) <= 100
    assert sold.value is None
    assert_descends(problem, result.ray)


def test_variables_that_the_first_ray_drags_along_are_left_out():
    level, filled, drained = (cp.Variable(50, nonneg=True) for _ in range(3))
    tank, pump, bought = cp.Variable(), cp.Variable(), cp.Variable(50)
    rules = [level == level[np.roll(np.arange(50), 1)] + 0.7 * filled - drained, level <= tank]
    rules += [filled <= pump, filled - drained <= bought, bought >= 0]
    cost = tank + pump + cp.sum(bought) - cp.sum(level)
    ray = result_of(cp.Problem(cp.Minimize(cost), rules)).ray
    assert {leaf.id for leaf in ray} == {level.id, tank.id}
    assert_allclose(ray[level], ray[tank], rtol=1e-6)


def test_directions_are_named_and_names_stay_text():
    X = cp.Variable((2, 3), name="<b>\x1b")
    result = result_of(cp.Problem(cp.Minimize(X[1, 2]), [X[0] == -X[1, 2], X[1, :2] == 4]))
    assert_allclose(result.ray[X], [[1, 1, 1], [0, 0, -1]], atol=1e-6)
    assert r"<b>\x1b rises at (0, 0 to 2); falls at (1, 2)" in str(result)
    assert "<b>\\" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


def test_a_geometric_ray_is_that_of_the_logarithms():
    x, y = cp.Variable(pos=True, name="x"), cp.Variable(pos=True, name="y")
    result = result_of(cp.Problem(cp.Minimize(x), [x**2 * y == 3]), gp=True)
    assert_allclose([result.ray[x], result.ray[y]], [-0.5, 1], rtol=1e-5)
    assert "x falls to zero" in str(result) and "y rises" in str(result)


def test_integers_have_the_ray_of_their_relaxation():
    n, on, x = cp.Variable(integer=True), cp.Variable(boolean=True), cp.Variable()
    ray = result_of(cp.Problem(cp.Maximize(x + on), [x == 2 * n + on])).ray
    assert len(ray) == 2 and [ray[x], ray[n]] == pytest.approx([1, 0.5], rel=1e-5)


def test_the_plain_iteration_has_one_too():
    x = cp.Variable(2)
    ray = result_of(cp.Problem(cp.Minimize(x[0]), [x[0] + x[1] == 1]), plain=True).ray
    assert_allclose(ray[x], [-1, 1], rtol=1e-5)


def test_a_copy_has_the_ray_of_its_own_variables_and_other_statuses_have_none():
    x, slope = cp.Variable(), cp.Parameter(value=-1.0)
    problem = cp.Problem(cp.Minimize(slope * x), [x >= 2])
    result_of(problem)
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert twin.solver_stats.extra_stats.ray[twin.variables()[0]] == 1
    slope.value = 1.0
    problem.solve(method="fdrs")
    assert problem.solver_stats.extra_stats.ray is None
