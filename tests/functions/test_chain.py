from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

from fdrs_model.functions import chain
from fdrs_model.functions.chain import monotone, total_variation


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("size", [2, 3, 50, 2000])
def test_the_compiled_sweep_is_the_original(size, rng, compiled, monkeypatch):
    data = rng.standard_normal(size).cumsum(), 10 ** rng.uniform(-6, 6, size)
    slopes = rng.uniform(0, 3, (2, size - 1)) * (rng.random((2, size - 1)) > 0.2)
    compiled = total_variation(*data, *slopes)
    monkeypatch.setattr(chain, "native", None)
    assert compiled == pytest.approx(total_variation(*data, *slopes), rel=1e-12)


def test_total_variation_agrees_with_clarabel(rng):
    v, weights = rng.standard_normal(60).cumsum(), rng.uniform(0.1, 3, 60)
    down, up = rng.uniform(0, 3, (2, 59)) * (rng.random((2, 59)) > 0.2)
    x = cp.Variable(60)
    jumps = cp.maximum(cp.multiply(-down, cp.diff(x)), cp.multiply(up, cp.diff(x)))
    cp.Problem(cp.Minimize(weights @ (x - v) ** 2 / 2 + cp.sum(jumps))).solve(cp.CLARABEL)
    assert total_variation(v, weights, down, up) == pytest.approx(x.value, abs=1e-4)


@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_a_long_chain_is_optimal_and_its_runs_exactly_flat(offset, rng):
    n = 200_000
    v, weights = offset + rng.standard_normal(n), rng.uniform(0.5, 2, n)
    down, up = rng.uniform(5, 30, (2, n - 1))
    x = total_variation(v, weights, down, up)
    jumps = np.diff(x)
    ends = np.flatnonzero(jumps)
    assert ends.size < n / 20
    # Each run sits where the pulls of its two ends balance its residuals.
    pulls = np.concatenate([[0.0], np.where(jumps > 0, up, -down)[ends], [0.0]])
    starts = np.concatenate([[0], ends + 1])
    imbalance = np.add.reduceat(weights * (x - v), starts) - np.diff(pulls)
    assert abs(imbalance / np.add.reduceat(weights, starts)).max() <= 1e-15 * (offset + 10)


@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_rounding_does_not_grow_with_the_spread_of_the_weights(offset, rng):
    for _ in range(30):
        v, weights = offset + rng.standard_normal(30), 10 ** rng.uniform(-9, 9, 30)
        down, up = 10 ** rng.uniform(-9, 9, (2, 29))
        exact = exact_total_variation(*([*map(Fraction, a)] for a in (v, weights, down, up)))
        assert abs(total_variation(v, weights, down, up) - exact).max() <= 1e-13 * (offset + 1)


def exact_total_variation(v, weights, down, up):
    """The same recursion in rational numbers, on the corners of the derivative's graph."""
    corners, clips = [(v[0], 0)], []
    for center, weight, least, most in zip(v, weights, [*down, 0], [*up, 0], strict=True):
        corners = [(x, y + weight * (x - center)) for x, y in corners]
        ends = []
        for target in (-least, most):
            below = [corner for corner in corners if corner[1] <= target]
            x, y = below[-1] if below else corners[0]
            following = (
                corners[len(below)] if 0 < len(below) < len(corners) else (x + 1, y + weight)
            )
            ends.append((x + (target - y) * (following[0] - x) / (following[1] - y), target))
        corners = [ends[0], *(c for c in corners if -least < c[1] < most), ends[1]]
        clips.append((ends[0][0], ends[1][0]))
    x = [clips[-1][0]]
    for floor, ceiling in clips[-2::-1]:
        x.append(min(max(x[-1], floor), ceiling))
    return np.array(x[::-1], dtype=float)


def test_free_differences_leave_the_entries_alone(rng):
    v = rng.standard_normal(20)
    assert (total_variation(v, rng.uniform(1, 2, 20), np.zeros(19), np.zeros(19)) == v).all()


def test_monotone_is_the_limit_of_a_steep_price_on_falling(rng):
    v, weights = rng.standard_normal(50), rng.uniform(0.1, 3, 50)
    steep = total_variation(v, weights, np.full(49, 1e12), np.zeros(49))
    assert monotone(v, weights) == pytest.approx(steep, abs=1e-13)


@pytest.mark.parametrize("v", [[], [2.0], [1.0, np.nan, 0.0, 3.0], [np.inf, 0.0, -np.inf, 1.0]])
def test_short_and_non_finite_chains_do_not_raise(v):
    v, ones = np.array(v), np.ones(len(v))
    assert total_variation(v, ones, ones[1:], ones[1:]).shape == monotone(v, ones).shape == v.shape


def test_mismatched_lengths_are_refused():
    with pytest.raises(ValueError, match="one weight an entry"):
        total_variation(np.ones(3), np.ones(3), np.ones(1), np.ones(2))
