"""The compiled engine against the one in NumPy, on every function."""

import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.engine.compiled import stages
from fdrs_model.engine.compiled.engine import CompiledEngine
from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.interior.expanded import projected
from fdrs_model.engine.lifted import Lifted
from fdrs_model.engine.metric import Metric
from fdrs_model.engine.numpy_engine import NumPyEngine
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
from fdrs_model.projectors.sparse import KKT
from tests.functions.catalogue import CASES

pytestmark = [
    pytest.mark.usefixtures("compiled"),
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
    core = CompiledEngine(Program(0.0, zeros, zeros, zeros, (), (term,), zeros, zeros)).core
    for reach, steps in 10 ** rng.uniform(-6, 6, (40, 2)):
        v, step = reach * rng.standard_normal(size), function.tie(steps * rng.uniform(1, 9, size))
        known = function.prox(v, step)
        assert core.prox(0, v, step) == pytest.approx(known, rel=1e-9, abs=1e-11 * reach)


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("decades", [1, 5])
def test_units(name, kind, decades):
    program = program_of(name, kind, decades)
    ours, theirs = CompiledEngine(program).scaling, equilibrate(program)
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
    assert CompiledEngine(program).scaling.columns == pytest.approx(
        equilibrate(program).columns, rel=1e-5
    )


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
def test_the_stopping_test_along_a_run(name, kind):
    program = program_of(name, kind)
    engine, settings = CompiledEngine(program), Settings(eps_abs=1e-7, eps_rel=1e-4)
    ours, theirs = engine.judge(settings), Judge(program, engine.scaling, settings)
    stage = original_lifted(program, engine.scaling, program.at(np.zeros(program.size)))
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
    engine = CompiledEngine(program)
    judge, start = engine.judge(Settings(eps_rel=1e30)), projected(program, program.center)
    x = start.x.copy()
    x[0] = poison
    assert not judge.test(Candidate(x, start.points, start.duals)).error <= 1
    duals = [*start.duals[:-1], np.full(2, poison)]
    assert not judge.test(Candidate(start.x, start.points, duals)).error <= 1


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
def test_the_lifted_route(name, kind, monkeypatch):
    program = program_of(name, kind)
    monkeypatch.setattr(
        "fdrs_model.engine.lifted.memory_for", lambda *_: max(stages.MEMORIES.values())
    )
    engine, start = CompiledEngine(program), program.at(program.center)
    ours, theirs = (
        engine.lifted(start, Settings(), None),
        original_lifted(program, engine.scaling, start),
    )
    same_fdrs_runs(ours, theirs)


def same_fdrs_runs(ours, theirs):
    """Anderson's steps magnify rounding, so the two part on the way, and meet again at the end."""
    for _ in range(8):  # past the first revision of the penalties
        ours.advance(), theirs.advance()
        assert flat(ours.candidate()) == near(flat(theirs.candidate()), 1e-4)
    assert ours.level == pytest.approx(theirs.level, rel=1e-4)
    size = np.abs(theirs.candidate().x).max()
    assert ours.drift().x == pytest.approx(theirs.drift().x, abs=1e-4 * size)


def same_interior_runs(ours, theirs, end=1e-7, rel=1e-5):
    """Step for step, until so little is left of the first residuals, or the steps diverge."""
    while theirs.steps.progress > end and theirs.steps.growth < 1e3:
        assert ours.advance() == theirs.advance() == (1, None)
        assert ours.steps.length == pytest.approx(theirs.steps.length, rel=rel)
        assert flat(ours.candidate()) == near(flat(theirs.candidate()), rel)


@pytest.mark.parametrize("kind", MAPS)
@pytest.mark.parametrize("name", CASES)
def test_the_interior_steps(name, kind):
    program = program_of(name, kind)
    engine, start = CompiledEngine(program), projected(program, program.center)
    ours = engine.interior(start)
    if name in ("epigraph of norm2", "epigraph of bounded hinge"):  # no model is read into these
        assert ours is None
        return
    theirs = NumPyEngine(program, engine.scaling).interior(start)
    if isinstance(CASES[name].function, SumLargest):  # whose threshold starts elsewhere
        for stage in (ours, theirs):
            while stage.steps.progress > 1e-9:
                stage.advance()
        assert ours.candidate().x == near(theirs.candidate().x, 1e-3)
    elif name.startswith(("lambda", "nuclear")):  # degenerate blocks magnify the last roundings
        same_interior_runs(ours, theirs, end=1e-2, rel=1e-3)
    else:
        same_interior_runs(ours, theirs)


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
    monkeypatch.setattr(
        "fdrs_model.engine.lifted.memory_for", lambda *_: max(stages.MEMORIES.values())
    )
    program = larger_program(name)
    engine, start = CompiledEngine(program), projected(program, np.ones(program.size))
    same_fdrs_runs(
        engine.lifted(start, Settings(), None), original_lifted(program, engine.scaling, start)
    )
    same_interior_runs(engine.interior(start), NumPyEngine(program, engine.scaling).interior(start))


@pytest.mark.parametrize("size", [1.0, 1e3, 1e9])
def test_far_starts_and_prohibitive_costs(size):
    program = program_of("box", "dense")
    program.linear[0] *= size**2
    engine = CompiledEngine(program)
    scales, x = Scales(program, engine.scaling), size * program.center
    assert engine.core.is_far(x) == scales.is_far(x) == (size > 1e6)
    assert (
        engine.core.has_prohibitive_costs() == (scales.capped_costs() is not None) == (size > 1e6)
    )
