"""`problem.solve(method="fdrs")`: its options, solving again, and libraries that call it."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdrs_model as fm


def lasso(rows=60, columns=150):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    b = A[:, :5].sum(axis=1) + 0.5 * rng.standard_normal(rows)
    x, penalty = cp.Variable(columns), cp.Parameter(nonneg=True, value=10.0)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + penalty * cp.norm1(x))), x, penalty


def reference(problem):
    return cp.Problem(problem.objective, problem.constraints).solve(cp.CLARABEL)


def iterations(problem, **options):
    problem.solve(method="fdrs", **options)
    assert problem.status == cp.OPTIMAL
    return problem.solver_stats.num_iters


def test_the_public_names_exist():
    assert all(hasattr(fm, name) for name in fm.__all__)
    assert {"split", "compare", "smooth", "prox", "atom", "operator"} <= set(fm.__all__)


def test_solving_and_printing_import_no_plotting():
    script = (
        "import sys, cvxpy as cp, fdrs_model as fm; x = cp.Variable(2);"
        "p = cp.Problem(cp.Minimize(cp.sum_squares(x - 1))); p.solve(method='fdrs');"
        "str(p.solver_stats.extra_stats.splitting); assert 'matplotlib' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize("solver", [None, cp.OSQP, "NOT_INSTALLED"])
def test_the_method_wins_over_a_solver(solver):
    problem, _, _ = lasso()
    value = problem.solve(solver=solver, method="fdrs")
    assert problem.solver_stats.solver_name == "FDRS"
    assert value == pytest.approx(reference(problem), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iter": 5}, "Did you mean 'max_iters'"),
        ({"rho": 1.0}, "Did you mean 'step'"),
        ({"eps_rel": -1}, "eps_rel must be"),
        ({"callback": 3}, "callback must be"),
        ({"gp": True, "qcp": True}, "At most one"),
        ({"nlp": True}, "built-in solver"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        lasso()[0].solve(method="fdrs", **options)


def test_a_path_is_right_and_takes_fewer_iterations_than_cold_solves():
    (warm, _, penalty), (cold, _, twin) = lasso(), lasso()
    saved = 0
    for k, value in enumerate(np.logspace(2, 0.5, 20)):
        penalty.value = twin.value = value
        saved += iterations(cold, warm_start=False) - iterations(warm)
        if k % 5 == 4:
            assert warm.value == pytest.approx(reference(cold), rel=2e-5)
    assert saved > 0


def test_solving_again_starts_at_the_solution_unless_told_not_to():
    problem, _, _ = lasso()
    cold = iterations(problem)
    assert iterations(problem) <= cold / 2
    assert iterations(problem, warm_start=False) == cold


@pytest.mark.parametrize(("plain", "shape"), [(True, (60, 150)), (False, (1000, 1500))])
def test_a_first_solve_starts_from_the_variables_values(plain, shape):
    (problem, x, _), (fresh, y, _) = lasso(*shape), lasso(*shape)
    cold = iterations(problem, plain=plain)
    y.value = x.value
    assert iterations(fresh, plain=plain) <= cold / 2


def test_a_controller_follows_its_state():
    A, B = np.array([[1.0, 0.1], [0.0, 1.0]]), np.array([[0.0], [0.1]])
    x, u, state = cp.Variable((2, 16)), cp.Variable((1, 15)), cp.Parameter(2, value=[3.0, 0.0])
    rules = [x[:, 0] == state, x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), rules)
    for _ in range(8):
        assert iterations(problem) <= 200
        plan = u.value
        assert problem.value == pytest.approx(reference(problem), rel=2e-5)
        assert_allclose(plan, u.value, atol=2e-3)
        state.value = A @ state.value + B @ plan[:, 0]


@pytest.mark.parametrize(
    ("goal", "arguments"),
    [("min_volatility", ()), ("max_sharpe", ()), ("efficient_risk", (0.08,))],
)
def test_pyportfolioopt(goal, arguments):
    frontier = pytest.importorskip("pypfopt").EfficientFrontier
    rng = np.random.default_rng(0)
    returns, covariance = rng.uniform(0.03, 0.2, 12), np.cov(0.2 * rng.standard_normal((12, 80)))
    ours = frontier(returns, covariance, solver_options={"method": "fdrs"})
    theirs = frontier(returns, covariance, solver=cp.CLARABEL)
    for optimizer in (ours, theirs):
        getattr(optimizer, goal)(*arguments)
    assert ours._opt.solver_stats.solver_name == "FDRS"
    assert_allclose(ours.weights, theirs.weights, atol=5e-4)
