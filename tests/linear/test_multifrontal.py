import time

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from fdrs_model.linear import prices
from fdrs_model.linear.deadline import OutOfTime, until
from fdrs_model.linear.fill import estimate_fill
from fdrs_model.linear.ldl import SparseLDL
from fdrs_model.linear.multifrontal import Multifrontal


def saddle(rows, rng):
    height, width = rows.shape
    top, bottom = rng.uniform(0.5, 2, width), rng.uniform(0.5, 2, height)
    return sp.block_array(
        [[sp.diags_array(top), rows.T], [rows, -sp.diags_array(bottom)]], format="csc"
    )


def upper_of(matrix):
    return sp.csc_array(sp.triu(matrix))


def laplacian(side):
    path = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(path, path))


@pytest.mark.parametrize("seed", range(24))
def test_any_pattern_in_any_order_agrees_with_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, (4, 40, 300)[seed % 3], 2)
    density = (0.0, 0.01, 0.1, 1.0)[seed % 4]  # the first two leave a forest
    rows = sp.csr_array(rng.standard_normal(shape) * (rng.random(shape) < density))
    factor = Multifrontal(upper_of(saddle(rows, rng)), rng.permutation(shape.sum()))
    for _ in range(2):  # the second finds the first one's numbers in the store
        matrix, rhs = saddle(rows, rng), rng.standard_normal(shape.sum())
        given = rhs.copy()
        assert factor.factorize(upper_of(matrix).data)
        assert_allclose(factor.solve(rhs), np.linalg.solve(matrix.toarray(), rhs), atol=1e-9)
        assert np.array_equal(rhs, given)


def test_a_zero_pivot_is_reported_and_the_next_matrix_is_solved():
    upper = sp.csc_array(np.array([[1.0, 1.0], [0.0, -1.0]]))
    factor = Multifrontal(upper, np.arange(2))
    assert not factor.factorize(np.ones(3))
    assert not factor.factorize(np.full(3, np.nan))
    assert factor.factorize(upper.data)
    assert_allclose(factor.solve(np.array([3.0, 1.0])), [2, 1])


def test_the_deadline_holds_inside_a_factorization():
    upper = upper_of(np.ones((300, 300)) + np.eye(300))
    factor = Multifrontal(upper, np.arange(300))
    with until(time.perf_counter() - 1), pytest.raises(OutOfTime):
        factor.factorize(upper.data)


@pytest.mark.parametrize(
    ("rows", "blocked"),
    [
        (lambda: sp.eye_array(5000) + sp.eye_array(5000, k=1), False),
        (lambda: laplacian(160), True),
        (lambda: sp.random(3000, 6000, 0.001, rng=0), True),
    ],
    ids=["chain", "mesh", "random"],
)
def test_only_heavy_fill_is_factorized_in_blocks(rows, blocked):
    rng = np.random.default_rng(0)
    matrix = saddle(rows(), rng)
    upper, x = upper_of(matrix), rng.standard_normal(matrix.shape[0])
    ldl = SparseLDL(upper)
    assert ldl.is_blocked == blocked
    assert_allclose(ldl.solve(upper.data, matrix @ x), x, atol=1e-9)


def test_a_pattern_that_fills_in_comes_with_an_order_that_gives_that_fill():
    matrix = saddle(sp.random(4000, 8000, 0.0008, rng=0), np.random.default_rng(0))
    fill = estimate_fill(matrix)
    assert np.array_equal(np.sort(fill.order), np.arange(12_000))
    stored = Multifrontal(upper_of(matrix), fill.order)._fronts.panel_starts[-1]
    assert fill.entries / 3 < stored < 1.5 * fill.entries


def test_a_model_solved_on_blocks_agrees_with_clarabel(monkeypatch, originals):
    built, build = [], Multifrontal.__init__
    monkeypatch.setattr(prices, "NUMBA_LOAD", 0.0)
    monkeypatch.setattr(Multifrontal, "__init__", lambda *args: built.append(build(*args)))
    side = 60
    heat, source = cp.Variable(side**2), cp.Variable(side**2)
    wanted = np.random.default_rng(0).random(side**2)
    limits = [laplacian(side) @ heat == source, heat <= 0.6, source >= 0, source <= 0.01]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(heat - wanted)), limits)
    expected = problem.solve(solver=cp.CLARABEL)
    assert problem.solve(method="fdrs") == pytest.approx(expected, rel=1e-5)
    assert built and problem.status == cp.OPTIMAL
