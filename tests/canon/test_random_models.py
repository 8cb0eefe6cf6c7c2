"""Random models in random units never get a wrong value, dual or verdict."""

from collections import Counter

import pytest

from tests.canon.random_models import judge

SEEDS = range(30)
LEAST_DECIDED = 0.8  # within the few iterations that a test can afford


@pytest.mark.parametrize("decades", [0, 9])
def test_random_models(decades):
    grades = {seed: judge(seed, decades, max_iters=2000) for seed in SEEDS}
    assert {seed: why for seed, (grade, why) in grades.items() if grade == "wrong"} == {}
    assert Counter(grade for grade, _ in grades.values())["right"] >= LEAST_DECIDED * len(SEEDS)
