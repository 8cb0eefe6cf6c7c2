"""Operators on images and on complex numbers, against their matrices in Clarabel."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import fdrs_model as fm
from fdrs_model.linear.matrix_free import Operator
from fdrs_model.solving.workspace import Workspace

RNG = np.random.default_rng(0)
SHAPE = (4, 3)


def random(*shape, complex=False):
    return RNG.standard_normal(shape) + (1j * RNG.standard_normal(shape) if complex else 0)


M, PHASE, R = random(15, 12, complex=True), random(*SHAPE, complex=True), random(15, 12)
BUFFERS = np.zeros((5, 3)), np.zeros(SHAPE)


def mri(x):
    return np.fft.fft2(PHASE * x, norm="ortho")


def mri_adjoint(y):
    return PHASE.conj() * np.fft.ifft2(y, norm="ortho")


def into(buffer, values):
    buffer[...] = values.reshape(buffer.shape)
    return buffer


def single(matrix, x):
    return matrix.astype(np.float32) @ x.ravel().astype(np.float32)


PAIRS = {
    "mri": (mri, mri_adjoint),
    "real": (lambda x: (R @ x.ravel()).reshape(5, 3), lambda y: R.T @ y.ravel()),
    "views": (lambda x: x.T[::-1], lambda y: y[::-1].T),
    "in place": (lambda x: x.__imul__(PHASE.real), lambda y: y.__imul__(PHASE.real)),
    "complex in place": (lambda x: x.__imul__(PHASE), lambda y: y.__imul__(PHASE.conj())),
    "buffers": (
        lambda x: into(BUFFERS[0], R @ x.ravel()),
        lambda y: into(BUFFERS[1], R.T @ y.ravel()),
    ),
    "float32": (lambda x: single(R, x), lambda y: single(R.T, y)),
}
LOSSES = {
    "sum_squares": cp.sum_squares,
    "norm": lambda r: cp.norm(cp.vec(r, order="F")),
    "norm1": cp.norm1,
}


def matrix_of(function, shape):
    units = np.eye(np.prod(shape))
    return np.column_stack([np.array(function(unit.reshape(shape))).ravel() for unit in units])


def fit(product, X, b, loss=cp.sum_squares):
    return cp.Problem(cp.Minimize(loss(product - b) + 0.3 * cp.sum_squares(cp.vec(X, "F") - 1)))


def assert_solves_as(matrix, A, X, loss=cp.sum_squares, **how):
    product = A @ X
    b = random(*product.shape, complex=product.is_complex())
    expected = fit(matrix @ cp.vec(X, order="C"), X, b.ravel(), loss).solve(cp.CLARABEL)
    point, X.value, problem = X.value, None, fit(product, X, b, loss)
    assert problem.solve(**how or {"method": "fdrs"}) == pytest.approx(expected, rel=1e-4)
    assert problem.status == cp.OPTIMAL
    assert_allclose(X.value, point, atol=2e-2)
    assert_allclose(product.value.ravel(), matrix @ X.value.ravel(), atol=1e-4)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", PAIRS)
def test_a_pair_of_functions_solves_as_its_matrix_does(name, is_complex):
    forward, adjoint = PAIRS[name]
    matrix = np.diag(PHASE.ravel()) if name == "complex in place" else matrix_of(forward, SHAPE)
    A = fm.operator(forward, adjoint, shape=SHAPE)
    assert_solves_as(matrix, A, cp.Variable(SHAPE, complex=is_complex))


@pytest.mark.parametrize("how", [{"method": "fdrs"}, {"solver": cp.CLARABEL}], ids=str)
@pytest.mark.parametrize("kind", [{}, {"complex": True}, {"imag": True}], ids=str)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_complex_scipy_operator(loss, kind, how):
    A = fm.operator(aslinearoperator(M) * 1.0)
    assert_solves_as(M, A, cp.Variable(12, **kind), LOSSES[loss], **how)


def test_a_built_in_solver_takes_a_shaped_one():
    A = fm.operator(*PAIRS["real"], shape=SHAPE)
    assert_solves_as(R, A, cp.Variable(SHAPE), solver=cp.CLARABEL)


def test_a_volume():
    A = fm.operator(np.fft.fftn, lambda y: y.size * np.fft.ifftn(y), shape=(2, 3, 2))
    X, b = cp.Variable((2, 3, 2), complex=True), random(2, 3, 2, complex=True)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ X - b))).solve(method="fdrs")
    assert_allclose(X.value, np.fft.ifftn(b), atol=1e-5)


def test_a_complex_equality_and_a_parameter():
    x, b = cp.Variable(12, complex=True), cp.Parameter(5, complex=True)
    ours, theirs = (
        cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == b]) for A in (fm.operator(M[:5]), M[:5])
    )
    for b.value in random(3, 5, complex=True):
        assert ours.solve(method="fdrs") == pytest.approx(theirs.solve(cp.CLARABEL), rel=1e-4)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_product_of_the_real_program_is_one_call(loss, is_complex):
    calls = []
    A = fm.operator(
        lambda x: calls.append("A") or mri(x),
        lambda y: calls.append("H") or mri_adjoint(y),
        shape=SHAPE,
        name="scanner",
    )
    X = cp.Variable(SHAPE, complex=is_complex, name="X")
    problem = cp.Problem(cp.Minimize(LOSSES[loss](A @ X - PHASE)))
    problem.solve(method="fdrs")
    (reduction,) = Workspace.of(problem).reading.reductions.values()
    (term,) = Workspace.of(reduction.problem).reading.last_model.terms
    calls.clear()
    term.map.adjoint(term.map.apply(np.ones(term.map.shape[1])))
    assert calls == ["A", "H"]
    assert loss == "norm1" or (type(term.map) is Operator and term.map.name == "scanner")
    assert "scanner @ X" in str(fm.split(problem))


@pytest.mark.parametrize("is_complex", [False, True])
def test_its_algebra_is_that_of_its_matrix(is_complex):
    A, F = fm.operator(mri, mri_adjoint, shape=SHAPE), matrix_of(mri, SHAPE)
    B, X = fm.operator(*PAIRS["buffers"], shape=SHAPE), random(*SHAPE, complex=is_complex)
    for ours, matrix in [
        (A.H, F.conj().T),
        (A.T, F.T),
        ((2j * A).T @ -A, -2j * F.T @ F),
        (B @ A, R @ F),
        (B.T @ B, R.T @ R),
        ((B @ A).H @ B, (R @ F).conj().T @ R),
        (fm.operator(M) @ A, M @ F),
    ]:
        x, columns = X.ravel(), X.reshape(12, 1) * [1, 2]
        assert_allclose((ours @ X).value.ravel(), matrix @ x, atol=1e-10)
        assert_allclose((ours @ x).value, matrix @ x, atol=1e-10)
        assert_allclose((ours @ columns).value, matrix @ columns, atol=1e-10)
        x = cp.Variable(SHAPE, complex=is_complex)
        assert_solves_as(matrix / 20, 0.05 * ours, x)
    assert_allclose((cp.Constant(X.ravel()) @ A).value, X.ravel() @ F)


def test_a_function_need_not_commute_with_i():
    X = random(*SHAPE, complex=True)
    assert_allclose((fm.operator(np.conj, np.conj, shape=SHAPE) @ X).value, X.conj())
    assert (fm.operator(np.real, np.real, shape=SHAPE) @ cp.Variable(SHAPE, complex=True)).is_real()


def test_a_problem_is_pickled():
    X = cp.Variable(SHAPE, complex=True)
    problem = fit(2 * fm.operator(mri, mri_adjoint, shape=SHAPE).T @ X, X, PHASE)
    twin = pickle.loads(pickle.dumps(problem))
    assert twin.solve(method="fdrs") == pytest.approx(problem.solve(method="fdrs"))


PYLOPS = {
    "derivative": lambda p: p.FirstDerivative(SHAPE, axis=1),
    "gradient": lambda p: p.Gradient(SHAPE),
    "restriction": lambda p: p.Restriction(SHAPE, [0, 2], axis=0),
    "fft": lambda p: p.signalprocessing.FFT2D(SHAPE),
    "real fft": lambda p: p.signalprocessing.FFT(SHAPE, axis=0, real=True),
    "float32": lambda p: p.Smoothing2D((3, 3), SHAPE, dtype="float32"),
    "chain": lambda p: (
        p.Restriction(SHAPE, [1, 2], dtype="complex128") @ p.signalprocessing.FFT2D(SHAPE)
    ),
}


@pytest.mark.filterwarnings("ignore:.*numpy backend")
@pytest.mark.parametrize("name", PYLOPS)
def test_a_pylops_operator(name):
    own = PYLOPS[name](pytest.importorskip("pylops"))
    A, matrix = fm.operator(own), matrix_of(lambda x: own @ x, SHAPE)
    assert (A @ cp.Variable(SHAPE)).shape == own.dimsd
    assert (A @ cp.Variable(12)).shape == own.shape[:1]
    X = cp.Variable(SHAPE, complex=name in ("fft", "chain", "derivative"))
    assert_solves_as(matrix, A, X)


def test_a_pylops_operator_that_is_linear_over_the_reals_only():
    pylops, X = pytest.importorskip("pylops"), random(*SHAPE, complex=True)
    for own in (pylops.Conj(SHAPE), pylops.Imag(SHAPE), pylops.Real(SHAPE)):
        assert_allclose((fm.operator(own) @ X).value, own @ X)
    assert repr(fm.operator(own)) == "Real"
