import time

import cvxpy as cp
import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from numpy.testing import assert_allclose

from fdrs_model.linear import ldl
from fdrs_model.linear.deadline import OutOfTime, until
from fdrs_model.linear.fill import estimate_fill
from fdrs_model.linear.ldl import SparseLDL


@pytest.fixture(params=["by columns", "in blocks"])
def either_factor(request, monkeypatch):
    if request.param == "by columns":
        monkeypatch.setattr(ldl, "native", None)
    else:
        request.getfixturevalue("compiled")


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


@pytest.mark.parametrize("seed", range(48))
def test_any_pattern_agrees_with_a_dense_solve(seed, either_factor):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, (4, 40, 300)[seed % 3], 2)
    density = (0.0, 0.01, 0.1, 1.0)[seed % 4]  # the first two leave a forest
    rows = sp.csr_array(rng.standard_normal(shape) * (rng.random(shape) < density))
    factor = SparseLDL(upper_of(saddle(rows, rng)), shape[1])
    for _ in range(2):  # the second finds the first one's numbers in the store
        matrix, rhs = saddle(rows, rng), rng.standard_normal(shape.sum())
        given = rhs.copy()
        assert factor.factorize(values := upper_of(matrix).data)
        assert_allclose(
            factor.solve(values, rhs), np.linalg.solve(matrix.toarray(), rhs), atol=1e-9
        )
        assert np.array_equal(rhs, given)
    nodes = rng.permutation(shape.sum())[: 1 + shape.sum() // 2]
    columns = rng.standard_normal((nodes.size, 1 + seed))
    block = np.linalg.inv(matrix.toarray())[np.ix_(nodes, nodes)]
    assert_allclose(factor.times_inverse(nodes, columns), block @ columns, atol=1e-8)


def test_many_long_columns_that_share_no_pattern(either_factor):
    """Each fills about a third of the block that it updates."""
    rng = np.random.default_rng(0)
    rows = sp.csr_array(rng.standard_normal((220, 400)) * (rng.random((220, 400)) < 0.35))
    matrix, rhs = saddle(rows, rng), rng.standard_normal(620)
    upper = upper_of(matrix)
    found = SparseLDL(upper, 400).solve(upper.data, rhs)
    assert_allclose(found, np.linalg.solve(matrix.toarray(), rhs), atol=1e-9)


def test_numbers_that_are_none_are_reported_and_the_next_matrix_is_solved(compiled):
    upper = sp.csc_array(np.array([[1.0, 1.0], [0.0, -1.0]]))
    factor = SparseLDL(upper, 1)
    assert not factor.factorize(np.zeros(3))
    assert not factor.factorize(np.full(3, np.nan))
    assert_allclose(factor.solve(upper.data, np.array([3.0, 1.0])), [2, 1])


def test_a_pivot_that_cancels_to_zero_is_replaced(compiled):
    upper = upper_of(np.ones((2, 2)))
    assert SparseLDL(upper, 2).solve(upper.data, np.ones(2)).sum() == pytest.approx(1)


def test_the_deadline_holds_inside_a_factorization(compiled):
    upper = upper_of(np.ones((1600, 1600)) + np.eye(1600))
    factor = SparseLDL(upper, 1600)
    with until(time.perf_counter() - 1), pytest.raises(OutOfTime):
        factor._factor.factorize(upper.data)


@pytest.mark.parametrize(
    "rows",
    [
        lambda: sp.eye_array(5000) + sp.eye_array(5000, k=1),
        lambda: laplacian(80),
        lambda: sp.random(2000, 4000, 0.001, rng=0),
        lambda: sp.vstack([sp.eye_array(3000), np.ones((2, 3000))]),
        lambda: sp.csr_array(np.random.default_rng(0).standard_normal((60, 900))),
    ],
    ids=["chain", "mesh", "random", "arrow", "wide"],
)
def test_the_order_fills_in_no_more_than_that_of_qdldl(rows, compiled):
    rng, rows = np.random.default_rng(0), rows()
    matrix = saddle(rows, rng)
    upper, x = upper_of(matrix), rng.standard_normal(matrix.shape[0])
    factor = SparseLDL(upper, rows.shape[1])
    assert_allclose(factor.solve(upper.data, matrix @ x), x, atol=1e-8)
    known = qdldl.Solver(upper, upper=True).factors()[0].nnz + x.size
    assert factor._factor.counts()[1] <= 1.4 * known  # blocks store some zeros
    assert known / 3 < estimate_fill(matrix).entries + x.size


def test_a_factor_that_would_not_fit_is_not_begun(either_factor, monkeypatch):
    monkeypatch.setattr("fdrs_model.linear.memory.memory_budget", lambda: 1e6)
    matrix = saddle(sp.random(4000, 8000, 0.0008, rng=0), np.random.default_rng(0))
    assert not SparseLDL(upper_of(matrix), 8000).fits


def test_a_model_on_a_mesh_agrees_with_clarabel(either_engine):
    side = 60
    heat, source = cp.Variable(side**2), cp.Variable(side**2)
    wanted = np.random.default_rng(0).random(side**2)
    limits = [laplacian(side) @ heat == source, heat <= 0.6, source >= 0, source <= 0.01]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(heat - wanted)), limits)
    expected = problem.solve(solver=cp.CLARABEL)
    assert problem.solve(method="fdrs") == pytest.approx(expected, rel=1e-5)
    assert problem.status == cp.OPTIMAL


def test_chains_that_share_their_time_steps_do_not_fill_in(compiled):
    """Each chain taken from one end would leave a triangle of 100 × 100."""
    links = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(99, 100))
    shared = sp.kron(np.ones((1, 150)), sp.eye_array(100))
    rows = sp.csr_array(sp.vstack([sp.kron(sp.eye_array(150), links), shared]))
    upper = upper_of(saddle(rows, np.random.default_rng(0)))
    entries = SparseLDL(upper, 15_000)._factor.counts()[1]
    assert entries < 5 * upper.nnz
