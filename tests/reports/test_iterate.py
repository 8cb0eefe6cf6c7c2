"""A callback reads the point of its check, in the user's own terms."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdrs_model  # noqa: F401
from fdrs_model.reports.iterate import Iterate
from fdrs_model.solving.solver import Solver

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 6)), RNG.standard_normal((30, 2))
WIDE = RNG.standard_normal((300, 2000))


def slacks():
    X, R, T = cp.Variable((6, 2)), cp.Variable((30, 2)), cp.Variable((30, 2))
    return cp.Problem(cp.Minimize(cp.sum(T)), [R == A @ X - B, -T <= R, R <= T])


def norm_alone():
    return cp.Problem(cp.Minimize(cp.norm(A @ cp.Variable(6, nonneg=True) - B[:, 0])))


def symmetric():
    S = cp.Variable((6, 6), PSD=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(S - A[:6]) + cp.trace(S)))


def on_a_level():
    x = cp.Variable(30)
    cost = cp.norm1(x - 1.7e9 - B[:, 0]) + cp.sum_squares(cp.diff(x))
    return cp.Problem(cp.Minimize(cost), [cp.diff(x) >= 0.01])


def lasso():
    x = cp.Variable(2000)
    return cp.Problem(cp.Minimize(cp.sum_squares(WIDE @ x - WIDE[:, :5].sum(1)) + 90 * cp.norm1(x)))


def complex_fit():
    z = cp.Variable(6, complex=True)
    return cp.Problem(cp.Minimize(cp.norm1(A @ z - B @ [1, 1j])))


def geometric():
    x = cp.Variable(3, pos=True)
    return cp.Problem(cp.Minimize(x @ [1, 2, 3]), [cp.prod(x) >= 50])


def quasiconvex():
    x = cp.Variable(pos=True)
    return cp.Problem(cp.Maximize(cp.sqrt(x) / (x + 1)))


OPTIONS = {geometric: {"gp": True}, quasiconvex: {"qcp": True}}


def watched(problem, **options):
    seen = []

    def callback(check):
        values = [check.value(v) for v in problem.variables()]
        seen.append((check, values, check.value(problem.objective.expr)))
        np.asarray(check.value(problem.variables()[0])).fill(np.nan)
        assert all(v.value is None for v in problem.variables()) or "qcp" in options

    problem.solve(method="fdrs", callback=callback, **options)
    return seen


@pytest.mark.parametrize(
    "make", [slacks, norm_alone, symmetric, on_a_level, lasso, complex_fit, geometric]
)
def test_the_best_check_has_the_answer_and_asking_changes_nothing(make, either_engine):
    problem, twin, options = make(), make(), OPTIONS.get(make, {})
    seen = watched(problem, **options)
    assert twin.solve(method="fdrs", **options) == problem.value
    worst = [max(c.primal_residual, c.dual_residual, c.gap) for c, _, _ in seen]
    _, values, objective = seen[np.argmin(worst)]
    assert objective == pytest.approx(problem.value, rel=1e-4)
    for value, own, other in zip(values, problem.variables(), twin.variables(), strict=True):
        assert value.shape == own.shape and np.array_equal(own.value, other.value)
        assert_allclose(value, own.value, atol=1e-3, rtol=0)
    assert make is not lasso or seen[-1][0].stage == "working set"


def test_a_recentred_point_is_on_the_users_level(monkeypatch, either_engine):
    recentred, moves = Solver._run_recentred, []
    monkeypatch.setattr(Solver, "_run_recentred", lambda *args: moves.append(recentred(*args)))
    _, (x,), _ = watched(on_a_level())[-1]
    assert moves and np.abs(x - 1.7e9).max() < 5


def test_a_bisection_shows_the_points_that_it_tries():
    seen = watched(quasiconvex(), qcp=True)
    assert np.nanmax([objective for _, _, objective in seen]) == pytest.approx(0.5, abs=1e-3)


def test_it_is_lazy_and_the_history_holds_no_point(monkeypatch):
    monkeypatch.setattr(Iterate, "_point", property(lambda _: 1 / 0))
    problem, copies = slacks(), []
    problem.solve(method="fdrs", callback=lambda check: copies.append(pickle.dumps(check)))
    history = problem.solver_stats.extra_stats.history
    assert list(map(pickle.loads, copies)) == history
    assert all(
        isinstance(own, int | float | str | None) for c in history for own in vars(c).values()
    )
    with pytest.raises(RuntimeError, match="only during the callback"):
        history[-1].value(problem.variables()[0])


def test_misuse_is_explained():
    with pytest.raises(ValueError, match="other is not a variable of the problem"):
        slacks().solve(method="fdrs", callback=lambda c: c.value(cp.Variable(name="other")))
    with pytest.raises(TypeError, match="got a str"):
        slacks().solve(method="fdrs", callback=lambda c: c.value("x"))
