"""The judge passes Clarabel's answers, which checks each kind's truth, and fails spoilt ones."""

import pytest

from tests.generator.__main__ import main
from tests.generator.cases import KINDS, Case, quiet
from tests.generator.judge import FALSE, RIGHT, grade


def by_clarabel(seed, kind):
    case = Case(seed, kind, "none")
    answered = case.natural()
    with quiet():
        answered.problem.solve(solver="CLARABEL", canon_backend="SCIPY")
    return case.natural(), answered


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "large"])
def test_passes_a_right_answer(kind):
    for seed in range(3):
        assert grade(*by_clarabel(seed, kind))[0] == RIGHT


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
