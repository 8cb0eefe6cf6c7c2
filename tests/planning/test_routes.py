"""Each route is taken where it should be, gives the right answer, and takes few iterations."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose

import fdrs_model as fm
from tests.support import agree, solver_of, stages

NOISE = np.random.default_rng(0).standard_normal(60)
RAMP = np.linspace(0, 3, 60) + NOISE


def groups(x):
    return sum(cp.norm(x[k : k + 6]) for k in range(0, 60, 6))


def both_ways(x):
    return [cp.diff(x[:30]) >= 0, cp.diff(x[30:]) <= 0]


ONE_PROX = {
    "kinks on a box": lambda x: (cp.norm1(x - 1) + cp.sum(cp.pos(x - 2)), [x >= 0.5, x <= 2.5]),
    "simplex": lambda x: (0, [x >= 0, cp.sum(x) == 1]),
    "slab": lambda x: (cp.norm1(x), [NOISE @ x <= -3, NOISE @ x >= -4]),
    "idle slab": lambda x: (cp.norm1(x), [cp.sum(x) <= 1e6]),
    "entropy on a plane": lambda x: (-cp.sum(cp.entr(x)), [cp.sum(x) == 5, x <= 0.5]),
    "fused lasso": lambda x: (cp.tv(x) + 0.3 * cp.norm1(x), [x <= 2]),
    "uneven variation": lambda x: (np.arange(59) / 30 @ cp.pos(cp.diff(x)), []),
    "variation along rows": lambda x: (cp.norm1(x[6:] - x[:-6]), []),
    "monotone": lambda x: (0, [cp.diff(x) >= 0, x <= 2]),
    "monotone runs": lambda x: (0, both_ways(x)),
    "sparse groups": lambda x: (2 * groups(x) + 0.5 * cp.norm1(x), [x >= 0]),
    "ball in the orthant": lambda x: (0, [cp.norm(x) <= 2, x >= 0]),
}


@pytest.mark.parametrize("terms", ONE_PROX.values(), ids=ONE_PROX)
def test_terms_that_share_a_prox_take_one_step(terms):
    def build():
        x = cp.Variable(60)
        cost, constraints = terms(x)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - RAMP) + cost), constraints)

    problem = agree(build)
    assert stages(problem) == {"forward": 1}
    # The duals need not be unique, but for any right ones the least Lagrangian is the optimum.
    priced = sum(cp.sum(cp.multiply(row.dual_value, row.expr)) for row in problem.constraints)
    relaxed = cp.Problem(cp.Minimize(problem.objective.expr + priced))
    assert relaxed.solve(solver="CLARABEL") == pytest.approx(problem.value, rel=1e-6)


@pytest.mark.parametrize("terms", ONE_PROX.values(), ids=ONE_PROX)
def test_the_forward_route_under_uneven_curvature(terms):
    A = np.random.default_rng(1).standard_normal((90, 60)) * np.logspace(-0.3, 0.3, 60)

    def build():
        x = cp.Variable(60)
        cost, constraints = terms(x)
        return cp.Problem(
            cp.Minimize(cp.sum_squares(fm.operator(A / 9) @ x - A @ RAMP / 9) + cost), constraints
        )

    assert stages(agree(build)).keys() == {"forward"}


def test_proxes_that_do_not_compose_are_kept_apart():
    def build():
        x = cp.Variable(60)
        uneven = np.linspace(0, 2, 60) @ cp.abs(x)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - RAMP) + cp.tv(x) + uneven))

    assert "forward" not in stages(agree(build))


def wide_fit(penalty, constraints=lambda x: [], convert=np.asarray):
    rng = np.random.default_rng(2)
    A = rng.standard_normal((200, 1500)) * (rng.random((200, 1500)) < 0.5)
    x = cp.Variable(1500)
    b = A[:, :12] @ rng.random(12) + 0.1 * rng.standard_normal(200)
    return cp.Problem(cp.Minimize(cp.sum_squares(convert(A) @ x - b) + penalty(x)), constraints(x))


SPARSE_SOLUTIONS = {
    "lasso": lambda: wide_fit(lambda x: 20 * cp.norm1(x)),
    "sparse data": lambda: wide_fit(lambda x: 20 * cp.norm1(x), convert=sp.csr_array),
    "off zero": lambda: wide_fit(lambda x: 20 * cp.norm1(x - 0.01), lambda x: [x <= 0.5]),
    "simplex": lambda: wide_fit(lambda x: 0, lambda x: [x >= 0, cp.sum(x) == 4]),
    "groups": lambda: wide_fit(lambda x: 40 * cp.sum(cp.norm(x.reshape((5, 300), "F"), axis=0))),
}


@pytest.mark.parametrize("build", SPARSE_SOLUTIONS.values(), ids=SPARSE_SOLUTIONS)
def test_a_sparse_solution_is_found_by_working_sets(build):
    problem = agree(build)
    assert {check.stage for check in problem.solver_stats.extra_stats.history} == {"working set"}
    assert problem.solver_stats.num_iters <= 300


def test_a_dense_solution_leaves_the_working_sets():
    rng = np.random.default_rng(3)
    A, x = rng.standard_normal((900, 400)), cp.Variable(400, nonneg=True)
    b = A @ (rng.random(400) - 0.05) + rng.standard_normal(900)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))
    problem.solve(method="fdrs")
    assert_allclose(x.value, scipy.optimize.nnls(A, b)[0], atol=1e-4)
    assert solver_of(problem).experience.doubts("working sets")


def test_a_path_keeps_its_working_set_and_factor():
    weight = cp.Parameter(nonneg=True, value=20.0)
    problem = wide_fit(lambda x: weight * cp.norm1(x))
    problem.solve(method="fdrs")
    inner, weight.value = solver_of(problem)._part, 19.0
    value = problem.solve(method="fdrs")
    assert solver_of(problem)._part is inner and problem.solver_stats.num_iters <= 30
    assert value == pytest.approx(wide_fit(lambda x: 19 * cp.norm1(x)).solve(solver="CLARABEL"))


def test_a_loop_with_no_active_bound_keeps_its_equalities():
    start, x, u = cp.Parameter(value=1.0), cp.Variable(9), cp.Variable(8)
    constraints = [x[0] == start, x[1:] == 0.9 * x[:-1] + u, cp.abs(u) <= 5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), constraints)
    unit = problem.solve(method="fdrs")
    for start.value in np.random.default_rng(0).uniform(-1, 1, 40):
        assert problem.solve(method="fdrs", max_iters=100) == pytest.approx(unit * start.value**2)
        assert problem.status == cp.OPTIMAL


def test_a_bound_on_a_long_sum_of_hinges():
    returns = 0.01 * np.random.default_rng(5).standard_t(4, (1500, 20)) + np.linspace(0, 1e-3, 20)

    def build():
        w = cp.Variable(20, nonneg=True)
        limits = [cp.sum(w) == 1, cp.cvar(-returns @ w, 0.95) <= 0.008]
        return cp.Problem(cp.Maximize(returns.mean(axis=0) @ w), limits)

    assert "slacks" in solver_of(agree(build, rel=1e-4)).engines.general.metric.projector.name


@pytest.mark.parametrize(
    "largest",
    [cp.max, lambda r: cp.sum(cp.max(r, axis=0)), lambda r: cp.sum(cp.max(r, axis=1))],
    ids=["all", "by columns", "by rows"],
)
@pytest.mark.parametrize("rows", [6, 90])
def test_the_largest_of_absolute_values_is_one_term(largest, rows):
    def build():
        rng, x = np.random.default_rng(0), cp.Variable((4, 3))
        misfit = rng.standard_normal((rows, 4)) @ x - rng.standard_normal((rows, 3))
        return cp.Problem(cp.Minimize(largest(cp.abs(misfit))))

    assert solver_of(agree(build)).program.size <= 15


def test_a_quick_forward_route_does_not_wait_for_a_sparse_factor_to_be_costed():
    rng, x = np.random.default_rng(0), cp.Variable(3000)
    A = sp.random_array((6000, 3000), density=0.01, rng=rng, data_sampler=rng.standard_normal)
    labels = np.sign(rng.standard_normal(6000))
    loss = cp.sum(cp.logistic(-cp.multiply(labels, A @ x)))
    problem = cp.Problem(cp.Minimize(loss + cp.sum_squares(x)))
    problem.solve(method="fdrs")
    gradient = 2 * x.value - A.T @ (labels / (1 + np.exp(labels * (A @ x.value))))
    assert_allclose(gradient, 0, atol=1e-3)
    assert "metric" not in vars(solver_of(problem).engines.general)


def test_working_sets_keep_up_with_variables_that_cross_between_bounds():
    rng, a = np.random.default_rng(0), cp.Variable(1500)
    X, y = rng.standard_normal((1500, 4)), rng.choice([-1.0, 1.0], 1500)
    Q = np.outer(y, y) * np.exp(-((X[:, None] - X) ** 2).sum(axis=2) / 30)
    problem = cp.Problem(
        cp.Maximize(cp.sum(a) - cp.quad_form(a, Q) / 2), [a >= 0, a <= 1, y @ a == 0]
    )
    problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL
    margins = y * (Q @ a.value - 1)  # equal for the free points, at minus the intercept
    assert np.ptp(margins[(a.value > 0) & (a.value < 1)]) < 1e-3
    assert not solver_of(problem).experience.doubts("working sets")


@pytest.mark.parametrize("size", [800, 2000])
def test_a_chain_that_python_would_sweep_at_each_step_starts_lifted(size):
    rng = np.random.default_rng(size)
    signal = 20 + 3 * np.sin(np.arange(size) / 2) + rng.standard_t(3, size)

    def build():
        x = cp.Variable(size)
        return cp.Problem(cp.Minimize(cp.sum(cp.huber(x - signal, 0.5)) + 2 * cp.tv(x)))

    assert "forward" not in stages(agree(build))


def test_a_chain_that_needs_one_sweep_takes_it():
    signal = np.random.default_rng(2).standard_normal(2000)

    def build():
        x = cp.Variable(2000)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - signal) + 2 * cp.tv(x)))

    assert stages(agree(build)) == {"forward": 1}
