"""The slow example: its spectrum and its lower bounds."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdrs_model.theory import audit
from fdrs_model.theory.rotated import RotatedSubspaces, slower_than, sublinear

HORIZON = 200
each_a = pytest.mark.parametrize("a", [0.0, 0.5, 3.0])


def norms(run, name, horizon=HORIZON):
    states = islice(run.problem.splitting.iterate(1.0, 1.0, run.start), horizon + 1)
    return np.array([np.linalg.norm(getattr(state, name)) for state in states])


@each_a
def test_the_operator_and_its_eigenvalues(a):
    c = np.array([0.0, 0.3, 0.8, 0.99])
    problem = RotatedSubspaces(c, a)
    T = np.column_stack([next(problem.splitting.iterate(1.0, start=z)).z_next for z in np.eye(8)])
    expected = np.zeros((8, 8))
    expected[0::2, 1::2], expected[1::2, 1::2] = np.diag(-c * np.sqrt(1 - c**2)), np.diag(c**2 + a)
    assert_allclose(T, expected / (a + 1), atol=1e-15)
    assert_allclose(np.sort(np.linalg.eigvals(T))[4:], (a + c**2) / (a + 1), atol=1e-15)
    z = problem.start(np.ones(4))
    assert_allclose(T @ z, np.repeat(problem.eigenvalues, 2) * z, atol=1e-15)


@each_a
@pytest.mark.parametrize(
    "rate", [lambda k: 1 / np.log(k + 2), lambda k: (k + 1.0) ** -0.3, lambda k: 1 / (k + 1)]
)
def test_arbitrarily_slow(a, rate):
    run = slower_than(rate, HORIZON, a)
    assert (norms(run, "z")[1:] >= rate(np.arange(1, HORIZON + 1)) / np.e).all()
    assert (np.diff(run.problem.eigenvalues) >= 0).all()


def test_a_truncation_converges_so_its_floor_ends_with_the_horizon():
    run = slower_than(lambda k: 1 / np.log(k + 2), 20, 1.0)
    assert norms(run, "z", 500)[-1] < 1e-9


@each_a
@pytest.mark.parametrize("exponent", [0.51, 1.0])
def test_sublinear(a, exponent):
    run, k = sublinear(exponent, 2000, HORIZON, a), np.arange(1, HORIZON + 1)
    for name, factor in (("x_h", 1), ("x_f", (a + 0.5) / (a + 1))):
        measured = norms(run, name)
        assert (measured >= run.floors[name]).all()
        assert (measured[1:] >= factor / (k + 1) ** exponent).all()


def test_too_few_planes_fall_below_the_untruncated_floor():
    assert norms(sublinear(0.75, 5, HORIZON, 1.0), "x_h")[-1] < (HORIZON + 1) ** -0.75


def test_the_upper_bounds_hold_on_the_slow_example():
    run = sublinear(0.51, 300, HORIZON, 1.0)
    splitting = run.problem.splitting
    assert not audit(splitting, HORIZON, start=run.start, fixed_point=0 * run.start).failed
