"""What the core keeps between the solves of one problem, and what it must not."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.registry import select
from fdrs_model.engine.compiled.stages import CompiledLifted
from tests.support import solver_of, stages

pytestmark = pytest.mark.usefixtures("compiled")
BY_NAME = {model.name: model.build for model in select("small")}
LOOPS = ["frontier", "backtest", "rolling_cvar", "controller", "home_battery", "path_planning"]


def loop(name, count):
    return islice(BY_NAME[name](np.random.default_rng(0)), count)


@pytest.mark.parametrize("name", [*LOOPS, "circle_packing"])
def test_no_new_ordering_whatever_the_parameters_are(name):
    """Weights, matrices, vectors and many scalars. The finish may have a pattern of its own."""
    for problem in loop(name, 12):
        ours = problem.solve(method="fdrs")
        reference = cp.Problem(problem.objective, problem.constraints)
        values = [(v, v.value) for v in problem.variables()]
        assert ours == pytest.approx(reference.solve(solver="CLARABEL"), rel=1e-4, abs=1e-7)
        for variable, value in values:
            variable.save_value(value)
    assert solver_of(problem).engines.compiled.orderings.made <= 2


@pytest.mark.parametrize("name", [*LOOPS, "circle_packing"])
def test_warm_starts_take_no_more_work_than_cold_ones(name):
    def work(warm):
        total = 0
        for problem in loop(name, 20):
            problem.solve(method="fdrs", warm_start=warm)
            total += stages(problem)["lifted"] + 5 * stages(problem).get("polish", 0)
        return total

    assert work(True) <= 1.1 * work(False)  # both go on to the same accuracy


def test_a_dear_factor_is_kept_while_its_matrix_is(monkeypatch):
    counts, keep = [], CompiledLifted.keep_factor
    monkeypatch.setattr(
        CompiledLifted, "keep_factor", lambda s: (counts.append(s.core.advance(0)[2]), keep(s))
    )
    rng, x, b, weight = (
        np.random.default_rng(0),
        cp.Variable(150),
        cp.Parameter(200),
        cp.Parameter(),
    )
    A = rng.standard_normal((200, 150))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + weight * cp.sum_squares(x)))
    for weight.value in (1.0, 1.0, 1.0, 2.0):
        b.value = rng.standard_normal(200)
        problem.solve(method="fdrs")
        known = np.linalg.solve(A.T @ A + weight.value * np.eye(150), A.T @ b.value)
        assert x.value == pytest.approx(known, abs=1e-6)
    assert counts == [1, 0, 0, 1]


def test_no_earlier_program_is_kept():
    programs = []
    for problem in loop("rolling_cvar", 8):
        problem.solve(method="fdrs")
        programs.append(weakref.ref(solver_of(problem).program))
    gc.collect()
    assert [program() is not None for program in programs] == [False] * 7 + [True]


def test_a_solved_problem_still_pickles():
    problem = next(loop("controller", 1))
    value = problem.solve(method="fdrs")
    assert pickle.loads(pickle.dumps(problem)).solve(method="fdrs") == pytest.approx(value, 1e-5)


def test_solves_in_threads_give_what_they_give_alone():
    """The core lets go of the interpreter, and calls back into it."""

    def build(seed):
        rng, x, t = np.random.default_rng(seed), cp.Variable(60), cp.Variable(400)
        scores = rng.standard_normal((400, 60)) @ x
        rows = [cp.ExpCone(scores, np.ones(400), t), cp.sum(x) == 1]
        return cp.Problem(cp.Minimize(cp.sum(t) + cp.norm1(x)), rows)

    def value(problem):
        return problem.solve(method="fdrs")

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(value, [build(seed) for seed in range(8)]))
    assert together == pytest.approx([value(build(seed)) for seed in range(8)], rel=1e-9)
