"""The finish by steps on pairs, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fdrs_model.engine.compiled.smo import SMO
from fdrs_model.solving import methods
from tests.support import agree, solver_of, stages

SIZE = 330
pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture
def steps_taken(monkeypatch):
    """Working sets apply at this size, and give way after one round."""
    taken, step, cost = [], SMO.step, methods.smo_cost
    monkeypatch.setattr("fdrs_model.planning.working_sets.rounds.WORTHWHILE", 0.0)
    monkeypatch.setattr(methods, "smo_cost", lambda program: 1e-9 * cost(program))
    monkeypatch.setattr(SMO, "step", lambda self: taken.append(1) or step(self))
    return taken


def kernel(rng, width=3.0):
    points = rng.standard_normal((SIZE, 6))
    return np.exp(-cdist(points, points, "sqeuclidean") / width), np.sign(points[:, 0] + 0.3)


def machine(rng, x):
    K, y = kernel(rng)
    return cp.quad_form(x, K * np.outer(y, y)) / 2 - cp.sum(x), [x >= 0, x <= 2, y @ x == 0]


def no_plane(rng, x):
    K, y = kernel(rng)
    return cp.quad_form(x, np.asfortranarray(K)) - y @ x + 0.4 * cp.norm1(x), [cp.abs(x) <= 0.3]


def regression(rng, x):
    K, y = kernel(rng)
    return cp.quad_form(x, K) / 2 - y @ x + 0.3 * cp.norm1(x), [cp.abs(x) <= 1, cp.sum(x) == 0]


def uneven(rng, x):
    """A ridge, a plane in many units, and shifted kinks on a negative multiple."""
    (K, y), normal = kernel(rng), rng.choice([-1, 1], SIZE) * 10 ** rng.uniform(-1, 1, SIZE)
    kinks = cp.sum(cp.pos(0.01 - 3 * x)) + 2 * cp.sum(x)
    cost = cp.quad_form(x, K) + y @ x + kinks + 0.1 * cp.sum_squares(x - 1)
    return cost, [x >= -0.2, normal @ x == 4]


def problem_of(model):
    cost, rows = model(np.random.default_rng(0), cp.Variable(SIZE))
    return cp.Problem(cp.Minimize(cost), rows)


@pytest.mark.parametrize("model", [machine, no_plane, regression, uneven])
def test_they_finish_with_the_right_duals(model, steps_taken):
    ours, theirs = agree(lambda: problem_of(model)), problem_of(model)
    assert 0 < len(steps_taken) <= 30 and not solver_of(ours).experience.doubts("SMO")
    assert next(iter(stages(ours))) != "polish"
    theirs.solve(solver="CLARABEL")
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert own.dual_value == pytest.approx(other.dual_value, abs=2e-3)


def test_bounds_are_met_exactly(steps_taken):
    problem = problem_of(machine)
    problem.solve(method="fdrs")
    x = problem.variables()[0].value
    assert x.min() == 0 and x.max() == 2


def test_an_ill_conditioned_matrix_goes_back_to_the_working_sets(steps_taken):
    def smooth(rng, x):
        K, y = kernel(rng, width=60.0)
        return cp.quad_form(x, cp.psd_wrap(K)) - y @ x, [cp.abs(x) <= 1e4, cp.sum(x) == 0]

    problem = agree(lambda: problem_of(smooth))
    assert solver_of(problem).experience.doubts("SMO") and next(iter(stages(problem))) != "polish"
    assert 0 < len(steps_taken) <= 40


def test_polish_false_takes_none(steps_taken):
    agree(lambda: problem_of(machine), polish=False)
    assert not steps_taken


def test_a_plane_that_misses_the_box(steps_taken):
    problem = problem_of(machine)
    x = problem.variables()[0]
    problem = cp.Problem(problem.objective, [x >= 0, x <= 2, cp.sum(x) == 3 * SIZE])
    problem.solve(method="fdrs")
    assert problem.status == cp.INFEASIBLE
