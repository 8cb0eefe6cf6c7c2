import numpy as np
from numpy.testing import assert_allclose

from fdrs_model.engine.anderson import Anderson
from fdrs_model.engine.multipliers.line_search import minimize_along


def test_it_solves_a_slow_linear_iteration_in_about_its_dimension():
    rates, z = 1 - np.logspace(-3, -0.3, 5), np.ones(5)
    anderson = Anderson(np.ones(5), 10)
    for _ in range(25):
        z = anderson.advance(rates * z, rates * z - z)
    assert_allclose(z, 0, atol=1e-8)


def test_a_proposal_that_raises_the_residual_gives_way_to_the_plain_step():
    anderson = Anderson(np.ones(1), 5)
    anderson.advance(np.array([9.0]), np.array([-1.0]))
    assert anderson.advance(np.array([8.1]), np.array([-0.9]))[0] < 1
    assert anderson.advance(np.array([5.0]), np.array([5.0]))[0] == 8.1
    assert anderson.rejected


def test_the_line_search_finds_a_root_just_past_a_steep_corner():
    def derivative(t):
        return -1 + 1e9 * max(t - 1e-4, 0.0)

    assert abs(derivative(minimize_along(derivative, -1.0))) <= 1e-3
