"""Seeded random integer models against enumeration."""

from tests.integers.generator import CRASH, FALSE, RIGHT, judge


def test_no_false_verdict_and_no_crash():
    grades = {seed: judge(seed) for seed in range(60)}
    assert {seed: own for seed, own in grades.items() if own[0] in (FALSE, CRASH)} == {}
    assert sum(own[0] == RIGHT for own in grades.values()) >= 55


def test_a_cone_on_a_plain_variable_moves_no_integer():
    assert judge(200)[0] == RIGHT
