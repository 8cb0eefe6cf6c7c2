"""Models on which interior steps are prone to jam, each done at the first attempt."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.fields import control, energy, signals
from fdrs_model.engine.interior.chains import longest_chain
from tests.support import agree, stages


def test_stores_through_a_month_have_room_to_grow():
    problem = energy.capacity_expansion.build(np.random.default_rng(0), 1 / 6)
    value = problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL and stages(problem)["polish"] <= 60
    assert value == pytest.approx(problem.solve(solver=cp.HIGHS), rel=2e-5)


def test_a_total_does_not_shorten_a_chain():
    steps = sp.eye_array(100, 101) - sp.eye_array(100, 101, k=1)
    assert 50 <= longest_chain(sp.vstack([steps, np.ones((1, 101))], format="coo")) <= 100
    assert longest_chain(sp.coo_array(sp.kron(sp.eye_array(100), np.ones((1, 3))))) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_costs_and_sizes_over_many_decades(seed):
    problem = energy.extraction.build(np.random.default_rng(seed), 1.0)
    value = problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL and stages(problem)["polish"] <= 100
    assert value == pytest.approx(problem.solve(solver=cp.HIGHS), rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_an_ellipsoid_in_a_thin_box(seed):
    rng, sides = np.random.default_rng(seed), np.geomspace(1, 1e-4, 3)
    turn = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    walls, shape, centre = np.vstack([turn, -turn]), cp.Variable((3, 3), PSD=True), cp.Variable(3)
    reach = cp.norm(walls @ shape, axis=1) + walls @ (centre - 10 * rng.standard_normal(3))
    problem = cp.Problem(cp.Maximize(cp.log_det(shape)), [reach <= np.tile(sides, 2)])
    assert problem.solve(method="fdrs") == pytest.approx(np.log(sides).sum(), rel=2e-5)
    assert problem.status == cp.OPTIMAL and stages(problem)["polish"] <= 30


def test_channels_that_get_neither_power_nor_bandwidth():
    def build():
        gain, power, width = np.arange(10, 15) / 5, cp.Variable(5), cp.Variable(5)
        signal = cp.multiply(gain, power)
        loss = gain @ (cp.kl_div(width, width + signal) - signal)
        limits = [power >= 0, width >= 0, cp.sum(power) == 0.5, cp.sum(width) == 1]
        return cp.Problem(cp.Minimize(loss), limits)

    assert stages(agree(build)).get("polish", 0) <= 25


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_gain_bound_whose_weights_outgrow_a_gram_matrix(seed):
    problem = agree(lambda: control.worst_case_gain.build(np.random.default_rng(seed), 1.0), 1e-4)
    assert stages(problem)["polish"] <= 70


def test_a_code_that_leaves_most_symbols_unused():
    problem = agree(lambda: signals.rate_distortion.build(np.random.default_rng(0), 0.4))
    assert stages(problem)["polish"] <= 40
