"""Every benchmark model builds, and can be chosen and run. Nothing here is timed."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model as fm
from benchmarks.__main__ import PUBLISHED, RUNNERS, USUAL_RUNNERS, main
from benchmarks.batch_jobs import COUNTS
from benchmarks.measuring import violation
from benchmarks.model import model
from benchmarks.registry import MODELS, select
from benchmarks.runners import by_hand, growth, resolves, specialists

DATA_PACKAGES = ("sklearn", "skimage", "statsmodels")


@pytest.mark.parametrize("name", MODELS)
def test_builds_at_a_small_size(name):
    chosen, rng = MODELS[name], np.random.default_rng(0)
    try:
        problem = next(chosen.build(rng)) if "loop" in chosen.tags else chosen.build(rng, 0.02)
    except ModuleNotFoundError as error:
        if error.name.partition(".")[0] not in DATA_PACKAGES:
            raise
        pytest.skip(f"its data ship in {error.name}")
    assert isinstance(problem, cp.Problem) and problem.is_dcp()
    assert all(parameter.value is not None for parameter in problem.parameters())


@pytest.mark.parametrize("chosen", select("integer"), ids=lambda chosen: chosen.name)
def test_an_integer_answer_can_be_judged(chosen):
    problem = chosen.build(np.random.default_rng(0), 0.02)
    problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL and violation(problem) < 1e-4


def test_chooses_by_name_field_or_tag():
    def names(choice):
        return {chosen.name for chosen in select(choice)}

    assert names("lasso") == {"lasso"}
    assert "drawdown" in names("finance+hard") == names("finance") & names("hard")
    assert names("real") | names("generated") == set(MODELS)


def test_one_usual_runner_takes_each_model():
    for chosen in MODELS.values():
        assert sum(RUNNERS[name].takes(chosen) for name in USUAL_RUNNERS) == 1, chosen.name


def test_runners_name_only_registered_models():
    named = {*growth.LARGER, *resolves.COMPARISONS, *specialists.SPECIALISTS, *by_hand.STEPS}
    assert named <= set(MODELS)


@pytest.mark.parametrize("choice", PUBLISHED)
def test_a_published_table_has_the_models_that_its_heading_chooses(choice):
    page = (Path(__file__).parents[1] / "docs" / "performance.md").read_text(encoding="utf-8")
    table = page.partition(f"| {choice} model |")[2].partition("\n\n")[0]
    assert set(re.findall(r"^\| (\w+) \|", table, re.MULTILINE)) == {m.name for m in select(choice)}


def test_lists_the_chosen_models(capsys):
    main(["energy", "--list"])
    listed = capsys.readouterr().out
    assert "| radial_grid | energy |" in listed and "| lasso |" not in listed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["finance+lassoo"], "no such model, field or tag: 'lassoo'"),
        (["mpc", "--runner", "specialists"], "no model of mpc suits specialists"),
        (["diets", "--chart", "unused.png"], "--chart needs"),
    ],
)
def test_refuses_a_choice_that_would_measure_nothing(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err


def test_refuses_an_unknown_tag():
    with pytest.raises(ValueError, match="no such tag: huge"):
        model("huge")


@pytest.mark.parametrize("job", COUNTS, ids=lambda job: job.__name__)
def test_a_batch_job_has_the_values_of_clarabel(job):
    problem, _, values = job(np.random.default_rng(0), 2)
    batch = fm.solve_batch(problem, values)
    for parameter, stack in values.items():
        parameter.value = stack[1]
    assert batch.values[1] == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-5)
