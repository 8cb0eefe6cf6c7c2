"""Each barrier's closed-form weights, against differences of its dual along the central path."""

import numpy as np
import pytest

from fdrs_model.engine.interior.barriers.base import Aim, Start
from fdrs_model.engine.interior.barriers.choice import KINDS, kind_of
from fdrs_model.engine.interior.barriers.corners import Corners, edges_of, has_corners
from fdrs_model.engine.interior.barriers.rotated import RotatedCone
from fdrs_model.functions.box import Box
from fdrs_model.functions.norms import Ball1, Ball2
from tests.functions.catalogue import CASES, LOWER, UPPER, W

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a solve silences these too

MU = 0.3

# Equalities, balls of no radius and long power cones reach the barriers in other forms.
FUNCTIONS = {
    name: case.function
    for name, case in CASES.items()
    if (kind_of(case.function) is not None) != has_corners(case.function)
    and name not in ("bounded hinge", "long power cone")
} | {"box": Box(LOWER, UPPER + 1), "ball1": Ball1(W, 5), "ball2": Ball2(W, 3)}


def applied(weights, r):
    return weights * r if isinstance(weights, np.ndarray) else weights.apply(r)


def centre(barrier, rows):
    """Newton steps at fixed rows, until each product is MU. Returns the duals and the weights."""
    still = np.zeros(rows.size)
    for _ in range(200):
        weights, before = barrier.weigh(rows, still), barrier.duals().copy()
        barrier.follow(still, applied(weights, -barrier.target(Aim(1.0, MU, 1.0))))
        length = min(1.0, 0.5 * barrier.longest(2.0))
        barrier.move(length)
        if length == 1 and np.abs(barrier.duals() - before).max() < 1e-12:
            return barrier.duals().copy(), barrier.weigh(rows, still)
    pytest.fail("The barrier found no centre.")


def barrier_at(function, rows):
    start, kind = Start(rows, rows, 0 * rows, np.ones(rows.size), MU), kind_of(function)
    if kind:
        return kind.build(function, start)
    return Corners(edges_of([(function, rows.size)]), start)


def assert_weights_are_the_duals_derivative(function, rows, rng):
    barrier = barrier_at(function, rows)
    for move in rng.standard_normal((3, rows.size)):
        expected = (
            centre(barrier, rows + 1e-5 * move)[0] - centre(barrier, rows - 1e-5 * move)[0]
        ) / 2e-5
        assert applied(centre(barrier, rows)[1], move) == pytest.approx(
            expected, rel=1e-4, abs=1e-5
        )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_weights_agree_with_differences(name):
    function, size, rng = FUNCTIONS[name], CASES[name].size, np.random.default_rng(0)
    points = 2 * rng.standard_normal((40, size))
    if function.proximable:
        points = [function.prox(v, np.ones(size)) for v in points]
    assert_weights_are_the_duals_derivative(function, np.mean(points, axis=0), rng)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_search_for_a_step_ends_after_an_overflow(name):
    function, size = FUNCTIONS[name], CASES[name].size
    rows = function.prox(np.ones(size), np.ones(size)) if function.proximable else np.ones(size)
    barrier = barrier_at(function, rows)
    barrier.weigh(rows, np.zeros(size))
    barrier.target(Aim(1.0, MU, 1.0))
    barrier.follow(np.ones(size), np.ones(size))
    assert not barrier.longest(np.nan) < 0


def test_every_barrier_is_tested():
    assert set(KINDS) <= {type(function) for function in FUNCTIONS.values()}


def test_a_rotated_cone_with_ends_of_different_sizes():
    rng = np.random.default_rng(0)
    assert_weights_are_the_duals_derivative(RotatedCone(4), np.array([9.0, 0.5, 0.3, -0.4]), rng)
