"""Limits that cross by rounding, which is feasible, or by more, which is not."""

import cvxpy as cp
import numpy as np
import pytest

from tests.engine.verdicts.known import Known, check, least

pytestmark = pytest.mark.usefixtures("either_engine")


LIMITS = ["bounds", "scaled", "pinned", "pinned_twice", "attribute", "parameters", "row", "largest"]
IMPLIED = ["equal_rows", "absolute", "norm", "total"]


def crossing(spelling, low, high):
    """x[0] lies between `low` and `high`, however they are written, and x[1] may reach 2."""
    x, y = cp.Variable(2), cp.Variable(bounds=[low, None])
    rows = {
        "bounds": [x[0] >= low, x[0] <= high],
        "scaled": [3 * x[0] >= 3 * low, -x[0] / 7 >= -high / 7],
        "pinned": [x[0] == low, x[0] <= high],
        "pinned_twice": [x[0] == low, x[0] == high],
        "attribute": [y <= high, x[0] == y],
        "parameters": [x[0] >= cp.Parameter(value=low), x[0] <= cp.Parameter(value=high)],
        "row": [x[0] + x[1] >= low, x[0] + x[1] <= high],
        "equal_rows": [x[0] + x[1] == low, x[0] + x[1] == high],
        "chain": [x[0] >= low, x[0] <= (z := cp.Variable()), z <= high],
        "absolute": [cp.abs(x[0] - low) <= high - low],
        "norm": [cp.norm(cp.hstack([x[0] - low, y - low])) <= high - low],
        "largest": [cp.max(cp.hstack([x[0], y])) <= high],
        "total": [x[0] >= low / 2, y >= low, x[0] + y / 2 <= high],
    }[spelling]
    return least(cp.square(x[1] - 3), [*rows, x[1] <= 2])


def crossed_by_rounding(spelling, pair):
    low, high = {
        "tenths": (0.1 + 0.2, 0.3),
        "zero": (0.0, 0.3 - 0.1 - 0.2),
        "epoch": (np.nextafter(1.7e9, np.inf), 1.7e9),
        "tiny": (np.nextafter(3e-9, 1), 3e-9),
    }[pair]
    return Known(crossing(spelling, low, high), 1.0)


@pytest.mark.parametrize("pair", ["tenths", "zero", "tiny", "epoch"])
@pytest.mark.parametrize("spelling", [*LIMITS, *IMPLIED, "chain"])
def test_limits_that_cross_by_rounding_are_met(spelling, pair):
    if (spelling, pair) == ("equal_rows", "epoch"):
        pytest.skip("equalities on a level have no room to be eased into: see docs/answers.md")
    check(crossed_by_rounding(spelling, pair))


def crossed_truly(spelling, pair):
    low, high = {
        "plain": (1.01, 1.0),
        "epoch": (1.7e9 + 1, 1.7e9),
        "northing": (5e6 + 0.05, 5e6),
        "tiny": (2e-7, 1e-7),
    }[pair]
    return Known(crossing(spelling, low, high), cp.INFEASIBLE)


@pytest.mark.parametrize("pair", ["plain", "epoch", "northing", "tiny"])
@pytest.mark.parametrize("spelling", [*LIMITS, *IMPLIED])
def test_limits_that_truly_cross_are_infeasible(spelling, pair):
    check(crossed_truly(spelling, pair))


@pytest.mark.parametrize("pair", ["plain", "epoch", "northing"])
def test_limits_that_cross_through_another_variable_are_infeasible(pair):
    check(crossed_truly("chain", pair))


@pytest.mark.parametrize("miss", [5e-9, 1e-6, 1e-2])
@pytest.mark.parametrize("seed", [1, 3, 6])
def test_equalities_may_clash_by_the_error_of_an_earlier_answer(seed, miss):
    rng, x = np.random.default_rng(seed), cp.Variable(8)
    held, weights = rng.uniform(0.5, 2, 8)[:3], rng.uniform(0.5, 2, 3)
    cost = cp.norm1(rng.standard_normal((12, 8)) @ x - 1) - cp.sum(cp.log(x))
    best = least(cost, [x[:3] == held, x <= 4]).solve(solver="CLARABEL")
    problem = least(cost, [weights @ x[:3] == weights @ held + miss, x[:3] == held, x <= 4])
    check(Known(problem, best if miss < 1e-5 else cp.INFEASIBLE))


def all_in_tiny_units(spelling, unit):
    x = cp.Variable(3)
    rows = {
        "bounds": [x >= unit * np.array([1, 3, 1]), x <= 2 * unit],
        "total": [x >= unit, cp.sum(x) <= 2.9 * unit],
        "ball": [x >= unit, cp.norm(x) <= 1.7 * unit],
    }[spelling]
    return Known(least(cp.sum(x), rows), cp.INFEASIBLE)


@pytest.mark.parametrize("unit", [1e-6, 1e-12])
@pytest.mark.parametrize("spelling", ["bounds", "total", "ball"])
def test_tiny_units_do_not_hide_a_crossing(spelling, unit):
    check(all_in_tiny_units(spelling, unit))
