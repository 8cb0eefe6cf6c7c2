"""fm.operator(A) @ x is A @ x, and FDRS asks only for products."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import fdrs_model as fm

RNG = np.random.default_rng(0)
A, B, C = RNG.standard_normal((12, 8)), RNG.standard_normal(12), RNG.standard_normal((5, 12))
MODELS = {
    "least squares": lambda M, x: (cp.sum_squares(M @ x - B) + cp.norm1(x), []),
    "nonsmooth": lambda M, x: (cp.norm1(M @ x - B), [x >= -1]),
    "composed": lambda M, x: (cp.sum_squares(C @ (M @ (2 * x[::-1] + 1))) + cp.norm(x), []),
    "transposed": lambda M, x: (cp.sum_squares(M.T @ (M @ x - B)) + cp.norm1(x), []),
    "scaled and squared": lambda M, x: (cp.sum_squares(2 * M.T @ -M @ x - 1) + cp.norm1(x), []),
    "columns": lambda M, x: (cp.sum_squares(M @ cp.vstack([x, 1 - 2 * x]).T - 1), []),
    "constraint": lambda M, x: (cp.sum_squares(x - 1), [(M @ x)[:3] == B[:3], M @ x <= 3]),
}


def products(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: matrix.T @ y, dtype=float)


def problem(name, M):
    objective, constraints = MODELS[name](M, cp.Variable(8))
    return cp.Problem(cp.Minimize(objective), constraints)


@pytest.mark.parametrize("how", [{"method": "fdrs"}, {"solver": cp.CLARABEL}], ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_it_solves_as_the_matrix_does(name, how):
    value = problem(name, fm.operator(products(A))).solve(**how)
    assert value == pytest.approx(problem(name, A).solve(cp.CLARABEL), rel=3e-5)


def test_it_is_affine_and_not_monotone():
    x, M = cp.Variable(8, nonneg=True), fm.operator(products(A))
    assert (M @ x).is_affine() and not (M @ x).is_nonneg() and not (M @ cp.square(x)).is_dcp()
    with pytest.raises(cp.DCPError):
        cp.Problem(cp.Minimize(cp.sum(M @ cp.square(x)))).solve(method="fdrs")


def test_a_large_one_is_never_formed():
    size, calls = 100_000, []

    def transform(x):
        calls.append(1)
        return fft.dct(x, norm="ortho")

    dct = LinearOperator((size, size), transform, lambda y: fft.idct(y, norm="ortho"), dtype=float)
    x, v = cp.Variable(size), RNG.standard_normal(size)
    misfit = cp.sum_squares(fm.operator(dct) @ x - dct @ v) / 2
    large = cp.Problem(cp.Minimize(misfit + cp.norm1(x)))
    large.solve(method="fdrs")
    assert_allclose(x.value, v - np.clip(v, -1, 1), atol=1e-3)
    assert f"operator[100000×100000] @ {x.name()}" in str(fm.split(large))
    assert len(calls) < 500
    with pytest.raises(cp.SolverError, match='too large to form.*method="fdrs"'):
        large.solve(cp.SCS)


def test_misuse_is_explained():
    with pytest.raises(ValueError, match="not the transpose"):
        fm.operator(LinearOperator(A.shape, lambda x: A @ x, lambda y: 2 * A.T @ y, dtype=float))
    with pytest.raises(ValueError, match="no rmatvec"):
        fm.operator(LinearOperator(A.shape, lambda x: A @ x, dtype=float))
    with pytest.raises(ValueError, match="cannot multiply"):
        fm.operator(A) @ cp.Variable(3)
    with pytest.raises(TypeError, match="LinearOperator"):
        fm.operator(np.fft.fft)


@pytest.mark.parametrize("shape", [(12,), (3, 12)])
def test_an_expression_multiplies_it_from_the_left(shape):
    def value(M):
        x = cp.Variable(shape)
        cost = cp.sum_squares((x + 1) @ M - 2) + cp.sum(cp.abs(x))
        return cp.Problem(cp.Minimize(cost)).solve(method="fdrs")

    assert value(fm.operator(products(A))) == pytest.approx(value(A), rel=3e-5)
    with pytest.raises(ValueError, match=r"cannot multiply operator\[8×12\]"):
        cp.Variable(shape) @ fm.operator(products(A.T))
