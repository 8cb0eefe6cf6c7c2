"""Random models never get a wrong value, dual or verdict, whatever is done to them first."""

import pytest

from tests.generator.cases import KINDS, UNSUITED, Case
from tests.generator.changes import CHANGES
from tests.generator.judge import CRASH, FALSE, RIGHT, judge

# Points on the edge of a domain: by rounding, in mixed units, and under another atom.
EDGES = {40853: "again", 44616: "rescaled", 42236: "rescaled", 40103: "none"}
OVERFLOWING_STEPS = {30060: "parameters", 33091: "parameters"}
# On a level: a runaway point, a skew constant, crossing rows, and constants small by chance.
ON_A_LEVEL = [20612, 22735, 22838, 24983, 21577, 21691, 24537, 30125, 32471]
MOST_UNDECIDED = 3  # of all the cases
MAX_ITERS = 1000


def cases_of(kind):
    """Each suited change once, and a shift again. Large models are dear, so they get only a few."""
    changes = ["none", "shifted", "fed-back", "rescaled"] if kind == "large" else [*CHANGES]
    changes += ["shifted"] * (kind != "large")
    suited = [change for change in changes if change not in UNSUITED.get(kind, ())]
    first = 100 * list(KINDS).index(kind)
    return [Case(first + k, kind, change) for k, change in enumerate(suited)]


@pytest.fixture(scope="module")
def reports():
    return [judge(case, max_iters=MAX_ITERS) for kind in KINDS for case in cases_of(kind)]


def test_no_false_verdict_and_no_crash(reports):
    assert [str(report) for report in reports if report.grade in (FALSE, CRASH)] == []


def test_few_are_left_undecided(reports):
    undecided = [str(report) for report in reports if report.grade not in (RIGHT, FALSE, CRASH)]
    assert len(undecided) <= MOST_UNDECIDED, undecided


@pytest.mark.parametrize(("seed", "change"), (EDGES | OVERFLOWING_STEPS).items())
def test_awkward_models(seed, change):
    assert judge(Case(seed, "general", change)).grade == RIGHT


@pytest.mark.parametrize("seed", ON_A_LEVEL)
def test_a_level_hides_no_violation(seed):
    assert judge(Case.of(seed, change="shifted"), max_iters=MAX_ITERS).grade not in (FALSE, CRASH)


def test_parallel_rows_that_cross_by_thirty_tolerances_are_infeasible():
    assert judge(Case(60877, "just-infeasible", "held")).grade == RIGHT


def test_a_point_so_far_out_that_rounding_hides_its_violation_does_not_pass():
    assert judge(Case(70558, "no-objective", "shifted"), max_iters=400).grade not in (FALSE, CRASH)


def test_a_cone_that_was_not_eased_is_held_to_the_usual_test():
    assert judge(Case(92399, "general", "fed-back")).grade == RIGHT
