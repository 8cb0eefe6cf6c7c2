"""The judge passes Clarabel's answers, which checks each kind's truth, and fails spoilt ones."""

import pytest

from tests.generator import faults
from tests.generator.__main__ import main
from tests.generator.cases import KINDS, Case, quiet
from tests.generator.judge import FALSE, RIGHT, grade
from tests.generator.reference import optimal_value
from tests.generator.writer import dense

pytestmark = pytest.mark.filterwarnings("ignore:Reading from a sparse")
BEYOND_CLARABEL = ("large", "far-optimum")  # too slow, and too inaccurate


def by_clarabel(seed, kind):
    case = Case(seed, kind, "none")
    answered = case.natural()
    with quiet():
        answered.problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    return case.natural(), answered


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in BEYOND_CLARABEL])
def test_passes_a_right_answer(kind):
    for seed in range(3):
        assert grade(*by_clarabel(seed, kind))[0] == RIGHT


def test_a_far_optimum_is_what_clarabel_finds_when_it_is_near():
    models = [Case(seed, "far-optimum", "none").natural() for seed in range(40)]
    with quiet():
        pairs = [(model.best, optimal_value(model.problem)) for model in models]
    found = [(best, value) for best, value in pairs if value is not None and abs(best) < 1e3]
    assert len(found) >= 10
    for best, value in found:
        assert value == pytest.approx(best, rel=1e-2, abs=1e-4)


def test_passes_the_best_point_that_a_level_can_hold():
    for seed in range(10):
        case = Case(seed, "just-feasible", "shifted")
        natural, shifted = case.natural(), case.prepared()
        best = optimal_value(natural.problem)
        for leaf, own, level in zip(
            natural.variables, shifted.variables, shifted.levels, strict=True
        ):
            own.save_value(dense(leaf.value) + level)
        faults.take_point(natural, shifted)
        assert faults.row_fault(natural, shifted) is None
        assert shifted.problem.objective.value == pytest.approx(best, rel=1e-5, abs=1e-5)


def _move_point(model):
    model.variables[0].save_value(model.variables[0].value + 0.01)


def _double_duals(model):
    for row in model.problem.constraints:
        row.save_dual_value(2 * row.dual_value)


@pytest.mark.parametrize("spoil", [_move_point, _double_duals])
def test_fails_a_spoilt_answer(spoil):
    natural, answered = by_clarabel(0, "just-feasible")
    spoil(answered)
    assert grade(natural, answered)[0] == FALSE


def test_command_sums_up_by_kind(capsys):
    assert main(["0", "2", "--kind", "general", "--change", "none", "--jobs", "2"]) == 0
    assert ["general", "2", *"0000"] in map(str.split, capsys.readouterr().out.splitlines())
