"""The finish on a working set of rows or columns."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.stopping import Judge
from fdrs_model.functions.piecewise import two_slopes
from fdrs_model.functions.term import Term
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.selection import identity
from fdrs_model.planning.working_sets import screening
from fdrs_model.planning.working_sets.inactive import InactiveRows
from fdrs_model.planning.working_sets.part import Part
from fdrs_model.solving import methods
from tests.support import agree, stages

pytestmark = pytest.mark.usefixtures("either_engine")


@pytest.fixture
def outcomes(monkeypatch):
    """Whether each screened finish gave the verdict. Here its price never keeps it from a try."""
    found, run = [], methods.Methods.screened

    def recorded(self, engine, whole):
        ending = run(self, engine, 1e15)
        found.append(ending is methods.Ending.VERDICT)
        return ending

    monkeypatch.setattr(methods.Methods, "screened", recorded)
    return found


def tall(rows=2500, columns=6):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns)) * np.logspace(-2, 2, columns)
    X[:, 0] = np.arange(rows) < 4  # a rare level, which a sample of the rows would miss
    y = X @ np.logspace(2, -2, columns) + rng.standard_t(3, rows)
    return X, y, cp.Variable(columns)


def quantile():
    X, y, w = tall()
    return cp.Problem(cp.Minimize(cp.sum(0.9 * cp.pos(y - X @ w) + 0.1 * cp.neg(y - X @ w))))


def dead_zone():
    X, y, w = tall()
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(cp.abs(X @ w - y) - 1)) + cp.norm1(w)))


def sparse_hinge():
    X, y, w = tall()
    margins = cp.multiply(np.sign(y - y.mean()), sp.csr_array(X * (abs(X) > 0.01)) @ w)
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margins)) + cp.norm(w)), [cp.sum(w) == 1])


def minimax():
    X, y, w = tall()
    return cp.Problem(cp.Minimize(cp.norm(X @ w - y, "inf")))


def envelope():
    X, y, w = tall()
    X[:, 1] = 1
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y)), [X @ w >= y])


def transport():
    rng, plan = np.random.default_rng(0), cp.Variable((70, 80), nonneg=True)
    supply, demand = rng.dirichlet(np.ones(70)), rng.dirichlet(np.ones(80))
    rows = [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == demand]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(rng.random((70, 80)), plan))), rows)


def boxed_columns():
    rng, x, free = np.random.default_rng(0), cp.Variable(2000), cp.Variable()
    A = rng.standard_normal((12, 2000))
    cost = rng.standard_normal(2000) @ x + cp.norm1(2 * x - 1) / 4 + cp.square(free)
    return cp.Problem(cp.Minimize(cost), [A @ x + free == 1, x >= -1, x <= 2])


MODELS = [quantile, dead_zone, sparse_hinge, minimax, envelope, transport, boxed_columns]


@pytest.fixture(autouse=True)
def brief_fdrs(monkeypatch):
    """It gives way within about forty iterations, whatever the finish costs."""
    run = methods.Monitor.run

    def brief(self, stage, rival=np.inf, first=10, leaves=None):
        return run(self, stage, 27 * stage.cost() if rival < np.inf else rival, 40)

    monkeypatch.setattr(methods.Monitor, "run", brief)


@pytest.mark.parametrize("build", MODELS)
def test_a_part_gives_the_whole_answer(build, outcomes):
    problem = agree(build)
    assert outcomes == [True]
    assert stages(problem)["polish"] <= 60


@pytest.mark.parametrize("build", [quantile, envelope, transport])
def test_a_first_set_that_is_far_too_small_costs_only_time(build, outcomes, monkeypatch):
    monkeypatch.setattr(screening, "FIRST_SIZE", 0.03)
    agree(build)
    assert outcomes


def test_the_duals_of_rows_left_out_are_the_users(outcomes):
    ours, theirs = agree(envelope), envelope()
    theirs.solve(solver="CLARABEL")
    known = theirs.constraints[0].dual_value
    assert ours.constraints[0].dual_value == pytest.approx(known, abs=1e-4 * known.max())
    assert outcomes == [True]


def infeasible_rows():
    X, y, w = tall()
    return cp.Problem(cp.Minimize(cp.sum(w)), [cp.abs(X @ w - y) <= 3])


def unbounded_rows():
    X, y, w = tall()
    return cp.Problem(cp.Minimize(-w[1]), [abs(X) @ w >= y])


def infeasible_columns():
    problem = transport()
    (plan,) = problem.variables()
    return cp.Problem(problem.objective, [*problem.constraints, cp.sum(plan) == 1.01])


@pytest.mark.parametrize(
    "build, status",
    [
        (infeasible_rows, cp.INFEASIBLE),
        (unbounded_rows, cp.UNBOUNDED),
        (infeasible_columns, cp.INFEASIBLE),
    ],
)
def test_a_model_with_no_solution_still_gets_its_verdict(build, status, outcomes):
    (problem := build()).solve(method="fdrs")
    assert problem.status == status
    assert not any(outcomes)


@pytest.mark.parametrize("most", range(41, 65, 3))
def test_a_limit_between_rounds_leaves_a_point(most, outcomes, monkeypatch, recwarn):
    monkeypatch.setattr(screening, "FIRST_SIZE", 0.1)
    (problem := quantile()).solve(method="fdrs", max_iters=most)
    assert sum(stages(problem).values()) <= most
    assert problem.value == pytest.approx(problem.objective.value)


def absolute_values(linear_map, offset):
    size, (rows, _) = linear_map.shape[1], linear_map.shape
    term = Term(two_slopes(-np.ones(rows), np.ones(rows)), linear_map, offset)
    zeros, free = np.zeros(size), np.full(size, np.inf)
    return Program(0.0, zeros, zeros, zeros, (), (term,), -free, free)


def test_a_row_that_left_its_piece_fails_the_test():
    """The median of 0, 1, 2, 9, 10, where a start at 5 takes all but the two ends for linear."""
    program = absolute_values(Dense(np.ones((5, 1))), -np.array([0.0, 1, 2, 9, 10]))
    units, start = equilibrate(program), program.at(np.array([5.0]))
    part = InactiveRows(program, units, start).part(start, np.array([1, 0, 0, 0, 1], bool))
    solved = Candidate(np.zeros(1), [np.array([0.0, -10])], [np.array([0.0, -1])])
    assert Judge(part.program, part.scaling, Settings()).test(solved).error <= 1
    assert Judge(program, units, Settings()).test(part.whole(solved)).error > 1e3


def test_the_slack_of_a_parts_duals_counts_against_the_whole():
    """At x = 1 the slope ½ leaves no residual in |x| − x / 2, but it is no subgradient."""
    program = replace(absolute_values(identity(2), np.zeros(2)), linear=np.full(2, -0.5))
    units, settings = equilibrate(program), Settings()
    part = Part(program, units, program.at(np.zeros(2)), np.array([0]))
    loose = Candidate(np.ones(1), [np.ones(1)], [np.full(1, 0.5)], slack=0.5)
    found = Judge(part.program, part.scaling, settings).test(loose).point
    assert Judge(program, units, settings).test(part.whole(found)).error > 1e3
