"""Each compiled twin against its original, on every function."""

import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.engine.compiled import stages
from fdrs_model.engine.compiled.judge import CompiledJudge
from fdrs_model.engine.compiled.twin import Twin
from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.finish.expanded import projected
from fdrs_model.engine.finish.finish import Finish
from fdrs_model.engine.lifted import Lifted
from fdrs_model.engine.metric import Metric
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.rows import system_of
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.stopping import Judge
from fdrs_model.functions.box import Box
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.norms import SumLargest
from fdrs_model.functions.piecewise import two_slopes
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.selection import Selection, identity
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.projector_choice import choose_projector
from fdrs_model.projectors.sparse import KKT
from tests.functions.catalogue import CASES

pytestmark = [
    pytest.mark.usefixtures("twins"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]
MAPS = ["plain", "dense", "sparse"]


def program_of(name, kind, decades=1):
    """The function, beside kinks, an equality, an inequality and a partial ridge."""
    case, rng = CASES[name], np.random.default_rng(0)
    n, size, function = case.size + 3, case.size, case.function
    units = 10 ** rng.uniform(-decades, decades, n)
    mixed = np.eye(size, n) + 0.2 * rng.standard_normal((size, n))
    if kind == "plain" or isinstance(function, QuadForm):
        linear = Selection(np.arange(size), np.full(size, 2.0), n)
    elif kind == "dense":
        linear = Dense(mixed * units)
    else:
        kept = np.eye(size, n) + np.eye(size, n, 1)
        linear = Sparse(sp.csr_array(mixed * kept * units))
    own = Term(function, linear, rng.standard_normal(size))
    kinks = Term(
        two_slopes(-np.ones(3), 2 * np.ones(3)), Selection(size + np.arange(3), None, n), np.ones(3)
    )
    box = Box(np.array([1.0, -np.inf]), np.array([1.0, 2.0]))
    rows = Term(box, Dense(rng.standard_normal((2, n)) * units), np.zeros(2))
    smooth, proximal = ([own], [kinks, rows]) if function.smooth else ([], [kinks, own, rows])
    ridge, free = units**2 * (np.arange(n) < size), np.full(n, np.inf)
    cost, center = 0.1 * rng.standard_normal(n), rng.standard_normal(n) / units
    return Program(1.0, cost, ridge, center, tuple(smooth), tuple(proximal), -free, free)


def flat(point):
    return np.concatenate([point.x, *point.points, *point.duals, [point.slack]])


def near(values, rel):
    return pytest.approx(values, rel=rel, abs=rel * np.abs(values).max())


def original_lifted(program, units, start):
    whole = (True,) * len(program.smooth)
    return Lifted(program, Metric(program, units, whole, KKT(system_of(program, whole))), start)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].function.proximable])
def test_the_prox_over_many_decades(name):
    function, size, rng = CASES[name].function, CASES[name].size, np.random.default_rng(0)
    zeros, term = np.zeros(size), Term(function, identity(size), np.zeros(size))
    core = Twin(Program(0.0, zeros, zeros, zeros, (), (term,), zeros, zeros)).core
    for reach, steps in 10 ** rng.uniform(-6, 6, (40, 2)):
        v, step = reach * rng.standard_normal(size), function.tie(steps * rng.uniform(1, 9, size))
        known = function.prox(v, step)
        assert core.prox(0, v, step) == pytest.approx(known, rel=1e-9, abs=1e-11 * reach)


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("decades", [1, 5])
def test_units(name, kind, decades):
    program = program_of(name, kind, decades)
    ours, theirs = Twin(program).units, equilibrate(program)
    for field in ("columns", "coupled_curvature"):
        assert getattr(ours, field) == pytest.approx(getattr(theirs, field), rel=1e-5)
    for own, other in zip(
        ours.rows + ours.curvatures, theirs.rows + theirs.curvatures, strict=True
    ):
        assert own == pytest.approx(other, rel=1e-5)


def test_units_of_many_wild_columns():
    rng, zeros, ends = np.random.default_rng(0), np.zeros(400), np.ones(200)
    matrix = sp.random_array((200, 400), density=0.03, rng=rng) * 10 ** rng.uniform(-5, 5, 400)
    term = Term(Box(-ends, ends), Sparse(sp.csr_array(matrix)), 0 * ends)
    program = Program(0.0, rng.random(400), zeros, zeros, (), (term,), zeros, zeros)
    assert Twin(program).units.columns == pytest.approx(equilibrate(program).columns, rel=1e-5)


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
def test_the_stopping_test_along_a_run(name, kind):
    program = program_of(name, kind)
    twin, settings = Twin(program), Settings(eps_abs=1e-7, eps_rel=1e-4)
    ours, theirs = CompiledJudge(twin, settings), Judge(program, twin.units, settings)
    stage = original_lifted(program, twin.units, program.at(np.zeros(program.size)))
    for count in range(1, 25):
        stage.advance()
        if count % 4 == 1:
            found, known = (judge.test(stage.candidate(), count > 16) for judge in (ours, theirs))
            assert flat(found.point) == near(flat(known.point), 1e-10)
            for field in ("objective", "allowed"):
                assert getattr(found, field) == pytest.approx(getattr(known, field), rel=1e-8)
            for field in ("primal", "dual", "gap"):
                assert getattr(found, field) == pytest.approx(getattr(known, field), 1e-5, 1e-5)


@pytest.mark.parametrize("poison", [np.nan, np.inf])
@pytest.mark.parametrize("name", CASES)
def test_no_point_passes_with_an_entry_that_is_no_number(name, poison):
    program = program_of(name, "dense")
    twin = Twin(program)
    judge, start = CompiledJudge(twin, Settings(eps_rel=1e30)), projected(program, program.center)
    x = start.x.copy()
    x[0] = poison
    assert not judge.test(Candidate(x, start.points, start.duals)).error <= 1
    duals = [*start.duals[:-1], np.full(2, poison)]
    assert not judge.test(Candidate(start.x, start.points, duals)).error <= 1


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
def test_the_lifted_route(name, kind, monkeypatch):
    program = program_of(name, kind)
    monkeypatch.setattr("fdrs_model.engine.lifted.memory_for", lambda *_: stages.MEMORY)
    twin, start = Twin(program), program.at(program.center)
    ours = stages.CompiledLifted(twin, start, None, certifies=True)
    theirs = original_lifted(program, twin.units, start)
    for _ in range(8):  # past the first revision of the penalties
        ours.advance(), theirs.advance()
        assert flat(ours.candidate()) == near(flat(theirs.candidate()), 1e-4)
    assert ours.core.level == pytest.approx(theirs.metric.levels.level, rel=1e-4)
    assert ours.drift().x == pytest.approx(theirs.drift().x, abs=1e-4 * np.abs(start.x).max())


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
def test_the_interior_steps(name, kind):
    program = program_of(name, kind)
    twin, start = Twin(program), projected(program, program.center)
    ours = stages.interior_steps(twin, start)
    if name in ("epigraph of norm2", "epigraph of bounded hinge"):  # no model is read into these
        assert ours is None
        return
    theirs = Finish(program, twin.units, lambda s: choose_projector(s, True)).interior_steps(start)
    if isinstance(CASES[name].function, SumLargest):  # whose threshold starts elsewhere
        for stage in (ours, theirs):
            while stage.steps.progress > 1e-9:
                stage.advance()
        assert ours.candidate().x == near(theirs.candidate().x, 1e-3)
        return
    for _ in range(3):
        ours.advance(), theirs.advance()
        assert ours.steps.length == pytest.approx(theirs.steps.length, rel=1e-3)
        assert flat(ours.candidate()) == near(flat(theirs.candidate()), 1e-3)


def larger_program(name):
    """Shapes that take the system's other ways, through BLAS and Gram matrices."""
    rng = np.random.default_rng(0)
    height, width, density = LARGER[name]
    matrix = rng.standard_normal((height, width)) * (rng.random((height, width)) < density)
    function = {
        "semidefinite": PSDCone(12),
        "cones": SecondOrderCone(height // 3),
        "exponential": ExponentialCone(),
    }.get(name, two_slopes(-np.ones(height), np.ones(height)))
    term = Term(function, Sparse(sp.csr_array(matrix)), rng.standard_normal(height))
    ones = np.ones(width)
    cost = rng.standard_normal(width)
    return Program(0.0, cost, ones, 0 * ones, (), (term,), -np.inf * ones, np.inf * ones)


LARGER = {
    "tall": (1200, 30, 1.0),
    "tall and sparse": (900, 60, 0.12),
    "wide": (40, 500, 1.0),
    "sparse": (300, 400, 0.02),
    "semidefinite": (78, 70, 1.0),
    "cones": (240, 90, 1.0),
    "exponential": (120, 150, 0.2),
}


@pytest.mark.parametrize("name", LARGER)
def test_both_stages_on_larger_systems(name, monkeypatch):
    monkeypatch.setattr("fdrs_model.engine.lifted.memory_for", lambda *_: stages.MEMORY)
    program = larger_program(name)
    twin, start = Twin(program), projected(program, np.ones(program.size))
    finish = Finish(program, twin.units, lambda system: choose_projector(system, True))
    for ours, theirs, count in (
        (
            stages.CompiledLifted(twin, start, None, True),
            original_lifted(program, twin.units, start),
            8,
        ),
        (stages.interior_steps(twin, start), finish.interior_steps(start), 3),
    ):
        for _ in range(count):
            ours.advance(), theirs.advance()
        assert flat(ours.candidate()) == near(flat(theirs.candidate()), 1e-3)


@pytest.mark.parametrize("size", [1.0, 1e3, 1e9])
def test_far_starts_and_prohibitive_costs(size):
    program = program_of("box", "dense")
    program.linear[0] *= size**2
    twin = Twin(program)
    scales, x = Scales(program, twin.units), size * program.center
    assert twin.core.is_far(x) == scales.is_far(x) == (size > 1e6)
    assert twin.core.has_prohibitive_costs() == (scales.capped_costs() is not None) == (size > 1e6)
