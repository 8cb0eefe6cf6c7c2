"""Random models never get a wrong value, dual or verdict, whatever is done to them first."""

import pytest

from tests.canon.random_models import CHANGES, CRASH, FALSE, RIGHT, change_of, judge

SEEDS = range(42)
# Points on the edge of a domain: by rounding, in mixed units, and under another atom.
EDGES = (40853, 44616, 42236, 40103)
OVERFLOWING_STEPS = (30060, 33091)
LEAST_RIGHT = 0.5  # within the few iterations that a test can afford


@pytest.mark.parametrize("change", CHANGES)
def test_random_models(change):
    grades = {seed: judge(seed, max_iters=500) for seed in SEEDS if change_of(seed) == change}
    assert {seed: why for seed, (grade, why) in grades.items() if grade in (FALSE, CRASH)} == {}
    assert sum(grade == RIGHT for grade, _ in grades.values()) >= LEAST_RIGHT * len(grades)


@pytest.mark.parametrize("seed", EDGES + OVERFLOWING_STEPS)
def test_awkward_models(seed):
    assert judge(seed)[0] == RIGHT
