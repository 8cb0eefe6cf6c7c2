"""Random models never get a wrong value, dual or verdict, whatever is done to them first."""

import pytest

from tests.canon.random_models import CHANGES, CRASH, FALSE, RIGHT, change_of, judge

SEEDS = range(42)
LEAST_RIGHT = 0.5  # within the few iterations that a test can afford


@pytest.mark.parametrize("change", CHANGES)
def test_random_models(change):
    grades = {seed: judge(seed, max_iters=500) for seed in SEEDS if change_of(seed) == change}
    assert {seed: why for seed, (grade, why) in grades.items() if grade in (FALSE, CRASH)} == {}
    assert sum(grade == RIGHT for grade, _ in grades.values()) >= LEAST_RIGHT * len(grades)
