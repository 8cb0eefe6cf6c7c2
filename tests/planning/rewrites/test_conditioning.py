"""Rewrites that mend an ill-posed model give back its own values and duals."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import fdrs_model  # noqa: F401


def test_a_bounded_column_that_nearly_repeats_a_free_one():
    rng, w = np.random.default_rng(0), cp.Variable(2)
    t = rng.random(50)
    y, cap = 3 * t + rng.standard_normal(50), w[1] <= 1
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w[0] + (1e6 + t) * w[1] - y)), [cap])
    problem.solve(method="fdrs")
    misses = (t - y) - (t - y).mean()
    assert w.value[1] == 1
    assert w.value[0] + 1e6 == pytest.approx((y - t).mean(), abs=1e-4)
    assert cap.dual_value == pytest.approx(-2 * misses @ t, rel=1e-4)


@pytest.mark.parametrize("rank", [1, 3])
def test_a_semidefinite_block_with_a_singular_constant_corner(rank):
    rng, X = np.random.default_rng(rank), cp.Variable((6, 6))
    a, b = rng.standard_normal((6, rank)), rng.standard_normal((6, 4))
    block = cp.bmat([[a @ a.T, X], [X.T, b @ b.T]])
    problem = cp.Problem(cp.Maximize(cp.trace(X)), [block >> 0])
    problem.solve(method="fdrs", max_iters=1000)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(np.linalg.norm(a.T @ b, "nuc"), rel=2e-5)
    assert np.linalg.eigvalsh(block.value).min() > -1e-4
    dual = problem.constraints[0].dual_value
    assert_allclose(dual[:6, 6:] + dual[6:, :6].T, -np.eye(6), atol=1e-4)


def test_a_timestamp_among_many_sparse_features():
    rng, w, (base, trend) = np.random.default_rng(0), cp.Variable(400), cp.Variable(2)
    A, t = sp.random_array((600, 400), density=0.01, rng=rng, format="csr"), rng.random(600)
    y = A @ rng.random(400) + 3 * t + 0.1 * rng.standard_normal(600)
    values = [
        cp.Problem(cp.Minimize(cp.sum_squares(fit - y) + cp.norm1(w))).solve(**how)
        for fit, how in [
            (A @ w + base + (1e7 + t) * trend, {"method": "fdrs"}),
            (A @ w + base + t * trend, {"solver": cp.CLARABEL}),
        ]
    ]
    assert values[0] == pytest.approx(values[1], rel=2e-5)


@pytest.mark.parametrize("loss", [cp.norm_inf, cp.sum_squares])
def test_cosines_that_leave_a_band_free(loss):
    angles = np.linspace(0, np.pi, 1000)
    angles = angles[(angles < 1) | (angles > 1.45)]
    cosines, taps = np.cos(np.outer(angles, np.arange(100))), cp.Variable(100)
    wanted = (angles < 1) * (1 + 0.1 * np.abs(np.sin(9 * angles)))
    problem = cp.Problem(cp.Minimize(loss(cosines @ taps - wanted)))
    problem.solve(method="fdrs", max_iters=200)
    orthonormal = cp.Problem(cp.Minimize(loss(np.linalg.qr(cosines)[0] @ taps - wanted)))
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(orthonormal.solve(solver=cp.CLARABEL), rel=1e-4)
