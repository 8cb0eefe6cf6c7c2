"""A stage that does not fit, in memory or in the time left, gives way to one that does."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.engine.compiled.stages import CompiledInterior, CompiledLifted
from fdrs_model.engine.interior.stage import InteriorStage
from fdrs_model.engine.monitor import Monitor
from fdrs_model.engine.newton_methods import NewtonMethods
from fdrs_model.linear import memory, prices
from fdrs_model.planning import engine_choice
from fdrs_model.projectors.dense import Tall, Wide
from fdrs_model.projectors.iterative import ConjugateGradients
from fdrs_model.projectors.sparse import KKT
from tests.support import agree, solver_of, stages


def packing(size=60):
    rng, x = np.random.default_rng(0), cp.Variable(size)
    rows = sp.random(2 * size, size, 6 / size, rng=rng) + sp.eye_array(2 * size, size)
    return cp.Problem(cp.Maximize(rng.random(size) @ x), [rows @ x <= 1, x >= 0])


def no_room(*_, **__):
    raise MemoryError


@pytest.mark.parametrize(
    "failing",
    [[(InteriorStage, "advance")], [(CompiledInterior, "__init__"), (NewtonMethods, "__init__")]],
    ids=["in a step", "while it is planned"],
)
def test_fdrs_goes_on_when_the_finish_runs_out_of_memory(failing, either_engine, monkeypatch):
    assert "polish" in stages(agree(packing))
    for owner, name in failing:
        monkeypatch.setattr(owner, name, no_room)
    assert set(stages(agree(packing))) == {"lifted"}


def test_conjugate_gradients_take_over_when_a_factor_runs_out(either_engine, monkeypatch):
    monkeypatch.setattr(CompiledLifted, "__init__", no_room)
    for kind in (Tall, Wide, KKT):
        monkeypatch.setattr(kind, "factorize", no_room)
    assert isinstance(
        solver_of(agree(packing)).engines.general.metric.projector, ConjugateGradients
    )


def test_numpy_takes_over_when_there_is_no_room_for_a_compiled_copy(compiled, monkeypatch):
    monkeypatch.setattr(engine_choice, "CompiledEngine", no_room)
    assert solver_of(agree(packing)).engines.compiled is None


def test_the_best_point_is_kept_when_nothing_fits_any_more(either_engine, monkeypatch):
    problem = packing()
    with pytest.warns(UserWarning, match="memory ran out"):
        problem.solve(
            method="fdrs", callback=lambda _: monkeypatch.setattr(Monitor, "_advance", no_room)
        )
    assert problem.status == cp.USER_LIMIT and problem.variables()[0].value.any()


def test_a_limit_that_falls_between_solves_gets_a_new_plan(either_engine, monkeypatch):
    problem = agree(packing)
    before, value = solver_of(problem).engines, problem.value
    monkeypatch.setattr(memory, "_machine_limit", lambda: 1e5)
    assert problem.solve(method="fdrs") == pytest.approx(value, rel=1e-4)
    assert solver_of(problem).engines is not before


def test_a_factor_too_long_for_the_time_left_gives_way(either_engine, monkeypatch):
    for name in ("FLOP", "SCALAR_FLOP", "BLOCKED_FLOP", "LISTED"):
        monkeypatch.setattr(prices, name, 1e12)  # so that any factor would take hours
    problem = agree(packing, time_limit=1000)
    assert isinstance(solver_of(problem).engines.general.metric.projector, ConjugateGradients)
