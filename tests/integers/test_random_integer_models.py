"""Seeded random integer models against enumeration."""

import pytest

from tests.integers.generator import CRASH, FALSE, RIGHT, judge


def test_no_false_verdict_and_no_crash():
    grades = {seed: judge(seed) for seed in range(60)}
    assert {seed: own for seed, own in grades.items() if own[0] in (FALSE, CRASH)} == {}
    assert sum(own[0] == RIGHT for own in grades.values()) >= 55


AWKWARD = {
    200: "a cone on a plain variable must move no integer",
    10566: "a big M on one less a switch swamps the tolerances of a relaxation",
    21863: "a repair of a domain must not move a member of a finite set",
    11929: "the rounded zeros of a shear spoil the scaling",
}


@pytest.mark.parametrize("seed", AWKWARD)
def test_awkward_models(seed):
    assert judge(seed)[0] == RIGHT
