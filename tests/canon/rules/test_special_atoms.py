"""Atoms that hold a function, a set or a whole problem."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

import fdrs_model as fm
from tests.canon.support import close, random, solve


@pytest.fixture(autouse=True)
def no_other_solver(monkeypatch):
    monkeypatch.setattr(SolvingChain, "solve_via_data", lambda *_, **__: pytest.fail("called"))


@pytest.mark.parametrize(
    "f",
    [
        lambda x: cp.sum(x) + 1,
        lambda x: cp.sum_squares(x - 1) + 2,
        lambda x: cp.norm1(x - 1) + cp.max(x),
        lambda x: cp.sum(cp.norm(cp.vstack([x, x[::-1] - 1]), axis=0)),
        lambda x: cp.log_sum_exp(x),
        lambda x: cp.sum(cp.log(x + 1)),
        lambda x: cp.sum(cp.power(x, 1.7, approx=False)),
        lambda x: cp.sum(cp.huber(x, 0.5)),
        lambda x: cp.lambda_max(cp.diag(x) + 1),
    ],
)
def test_perspective(f):
    x, s, at = cp.Variable(3), cp.Variable(nonneg=True), np.array([1.0, 2.0, 4.0])
    inner = f(x)
    sense = cp.Minimize if inner.is_convex() else cp.Maximize
    # The same expression outside the perspective has a bound of its own.
    problem = cp.Problem(sense(inner + cp.perspective(inner, s)), [x == at, s == 2])
    assert solve(problem) == close((f(cp.Constant(at)) + 2 * f(cp.Constant(at / 2))).value)


def test_perspective_follows_a_parameter_and_closes_at_zero():
    x, s, p = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.perspective(p * cp.abs(x - 1), s) + 9 * s), [x == 2])
    for p.value in (1.0, 3.0):
        assert solve(problem) == close(2 * p.value)


def test_support_function():
    z, y = cp.Variable(3), cp.Variable(3)
    support = cp.suppfunc(z, [cp.norm(z - 1) <= 2, z[0] <= 9])
    problem = cp.Problem(cp.Minimize(support(2 * y)), [y == random(3)])
    assert solve(problem) == close(2 * random(3).sum() + 4 * np.linalg.norm(random(3)))


def test_indicator():
    x = cp.Variable(2)
    inside = indicator([x >= 1, cp.norm(x) <= 2])
    assert solve(cp.Problem(cp.Minimize(inside - x[0]))) == close(-np.sqrt(3))
    assert solve(cp.Problem(cp.Maximize(x[0]), [inside <= 0])) == close(np.sqrt(3))
    solve(cp.Problem(cp.Minimize(inside), [x[0] >= 3]), "infeasible")
    with pytest.raises(cp.DCPError):
        solve(cp.Problem(cp.Minimize(indicator([cp.norm(x) >= 1]))))


def test_partial_optimize():
    x, t = cp.Variable(2), cp.Variable(2)
    norm = partial_optimize(cp.Problem(cp.Minimize(cp.sum(t)), [-t <= x, x <= t]), [t])
    assert solve(cp.Problem(cp.Minimize(norm + cp.sum_squares(x - 2)))) == close(3.5)
    assert solve(cp.Problem(cp.Maximize(x[0]), [2 * norm <= 3])) == close(1.5)
    with pytest.raises(cp.DCPError):
        solve(cp.Problem(cp.Maximize(norm)))


def test_quantum_relative_entropy():
    X, Y = cp.Variable((2, 2), symmetric=True), np.diag([0.6, 0.4])
    problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(X, Y)), [cp.diag(X) == 0.5])
    assert solve(problem) == close(0.5 * np.log(0.25 / 0.24))


def test_quantum_conditional_entropy():
    rho = cp.Variable((2, 2), symmetric=True)
    entropy = cp.quantum_cond_entr(rho, (2, 1), quad_approx=(2, 2))
    assert solve(cp.Problem(cp.Maximize(entropy), [cp.trace(rho) == 1])) == close(np.log(2), 1e-3)


class Shifted(fm.Proximable):
    def value(self, x):
        return np.abs(x - 1).sum()

    def prox(self, v, step):
        return v - np.clip(v - 1, -step, step)


def test_the_users_own_atom():
    x = cp.Variable((2, 2))
    own = fm.atom(Shifted(), x)
    assert solve(cp.Problem(cp.Minimize(2 * own + cp.sum_squares(x + 1)))) == close(12)
    assert solve(cp.Problem(cp.Minimize(cp.sum_squares(x + 1)), [own <= 4])) == close(4)
    with pytest.raises(cp.DCPError):
        solve(cp.Problem(cp.Minimize(fm.atom(Shifted(), cp.abs(x)))))


def test_markers_change_no_value():
    x = cp.Variable(3)
    fit, size = cp.sum_squares(x - 2), cp.norm1(x)
    for cost in (fm.smooth(fit) + fm.prox(size), fm.prox(fit + size)):
        assert solve(cp.Problem(cp.Minimize(cost))) == close(5.25)
    with pytest.raises(ValueError, match="norm1"):
        solve(cp.Problem(cp.Minimize(fit + fm.smooth(size))))
