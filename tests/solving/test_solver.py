"""One solver lasts through a loop of solves, and gives what a new one would."""

import cvxpy as cp
import numpy as np
import pytest

from fdrs_model.engine.compiled.stages import CompiledLifted
from fdrs_model.engine.stage import Ending
from fdrs_model.solving.experience import RETRIAL, Experience
from fdrs_model.solving.solver import Solver
from tests.support import solver_of

SIZE = 12


def portfolio(rng):
    """With a parameter in each kind of place."""
    x, drawn = cp.Variable(SIZE), {}

    def parameter(name, shape, low, high):
        drawn[name] = cp.Parameter(shape, nonneg=low >= 0), lambda: rng.uniform(low, high, shape)
        drawn[name][0].value = drawn[name][1]()
        return drawn[name][0]

    covariance = np.cov(rng.standard_normal((SIZE, 40)))
    cost = parameter("costs", SIZE, -1, 1) @ x
    cost += parameter("aversion", (), 0.5, 2) * cp.quad_form(x, covariance)
    cost += cp.sum_squares(rng.standard_normal((20, SIZE)) @ x - parameter("offsets", 20, -1, 1))
    cost += parameter("weight", (), 0.1, 1) * cp.norm1(x) + parameter("ridge", (), 1, 2) * x[0] ** 2
    rows = [cp.sum(x) == 1, x <= parameter("bounds", SIZE, 0.2, 1)]
    rows += [parameter("matrix", (8, SIZE), -1, 1) @ x <= 1, cp.norm(x) <= parameter("r", (), 1, 2)]
    return cp.Problem(cp.Minimize(cost), rows), drawn


@pytest.mark.parametrize("changed", portfolio(np.random.default_rng(0))[1])
def test_new_numbers_give_the_right_answer(changed, either_engine):
    problem, drawn = portfolio(np.random.default_rng(1))
    (parameter, draw), x = drawn[changed], problem.variables()[0]
    for _ in range(4):
        parameter.value = draw()
        reference = cp.Problem(problem.objective, problem.constraints)
        value, point = problem.solve(method="fdrs"), x.value
        assert reference.solve(solver="CLARABEL") == pytest.approx(value, rel=1e-6)
        assert x.value == pytest.approx(point, abs=1e-3)
        x.value = point


def test_the_core_takes_them_in_place_and_scales_as_a_new_one_would(compiled):
    problem, drawn = portfolio(np.random.default_rng(2))
    problem.solve(method="fdrs")
    core = solver_of(problem).engines.compiled.core
    for parameter, draw in drawn.values():
        parameter.value = draw()
        problem.solve(method="fdrs")
        engine = solver_of(problem).engines.compiled
        assert engine.core is core
        fresh = Solver(engine.program).engines.compiled
        assert engine.scaling.columns == pytest.approx(fresh.scaling.columns, rel=1e-12)


def test_fixing_a_variable_costs_no_new_ordering(either_engine):
    rng, x = np.random.default_rng(0), cp.Variable(SIZE)
    low, high = (cp.Parameter(SIZE, value=np.full(SIZE, end)) for end in (0.0, 1.0))
    cost = cp.sum_squares(rng.standard_normal((20, SIZE)) @ x - 1)
    rows = [rng.random((6, SIZE)) @ x <= 3, x >= low, x <= high]
    problem = cp.Problem(cp.Minimize(cost), rows)

    def ordering():
        engine = solver_of(problem).engines.for_lifted
        return engine.orderings.made if hasattr(engine, "core") else engine.metric.projector

    problem.solve(method="fdrs")
    first = ordering()
    for k in range(4):
        low.value, high.value = 0.5 * (np.arange(SIZE) == k), 1 - 0.5 * (np.arange(SIZE) == k)
        value = problem.solve(method="fdrs")
        assert x.value[k] == 0.5 and ordering() == first
        reference = cp.Problem(problem.objective, problem.constraints)
        assert reference.solve(solver="CLARABEL") == pytest.approx(value, rel=1e-5)


def controller():
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1])
    X, u, now = cp.Variable((21, 2)), cp.Variable(20), cp.Parameter(2)
    rows = [X[0] == now, X[1:] == X[:-1] @ A.T + cp.outer(u, B), cp.abs(u) <= 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(X) + 0.1 * cp.sum_squares(u)), rows), now, u


def exact_moves(state):
    problem, now, u = controller()
    now.value = state
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return u.value


def test_warm_moves_are_as_accurate_as_cold_ones(either_engine):
    problem, now, u = controller()
    for k in range(15):
        now.value = np.array([np.cos(k / 4), -np.sin(k / 4)])
        problem.solve(method="fdrs")
        assert u.value == pytest.approx(exact_moves(now.value), abs=1e-4)


def test_a_small_bump_of_a_parameter_gives_the_derivative(either_engine):
    (problem, now, u), state, bump = controller(), np.array([0.8, -0.3]), np.array([1e-4, 0.0])
    moves = []
    for now.value in (state, state + bump):
        problem.solve(method="fdrs")
        moves.append(u.value)
    known = exact_moves(state + bump) - exact_moves(state)
    assert moves[1] - moves[0] == pytest.approx(known, abs=0.01 * np.abs(known).max())


def test_the_core_iterates_from_one_test_to_the_next_in_one_call(compiled, monkeypatch):
    calls, advance = [], CompiledLifted.advance
    monkeypatch.setattr(CompiledLifted, "advance", lambda s, n: calls.append(n) or advance(s, n))
    problem, now, _ = controller()
    now.value = np.array([1.0, 0.0])
    problem.solve(method="fdrs", polish=False)
    history = problem.solver_stats.extra_stats.history
    assert np.cumsum(calls).tolist() == [check.iteration for check in history]


def test_each_check_names_its_method(either_engine, capsys):
    rng, x = np.random.default_rng(0), cp.Variable(60, nonneg=True)
    rows = rng.lognormal(size=(40, 60)) * rng.lognormal(0, 2, (40, 1))
    problem = cp.Problem(cp.Minimize(rng.uniform(1, 9, 60) @ x), [rows @ x >= rows.mean(axis=1)])
    problem.solve(method="fdrs", verbose=True)
    names = {(check.stage, check.method) for check in problem.solver_stats.extra_stats.history}
    assert names == {("lifted", "FDRS"), ("polish", "interior point")}
    assert "interior point" in capsys.readouterr().out


def test_an_attempt_that_keeps_failing_gets_another_trial_now_and_then():
    experience, doubted = Experience(), []
    for _ in range(2 * RETRIAL):
        doubted.append(experience.doubts("forward"))
        experience.note("forward", Ending.GAVE_WAY)
    assert [k for k, own in enumerate(doubted) if not own] == [0, RETRIAL]
    experience.note("forward", Ending.VERDICT)
    assert not experience.doubts("forward")
