"""Every projector against the pseudoinverse."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from fdrs_model.linear.dense import Dense
from fdrs_model.linear.matrix_free import Operator
from fdrs_model.linear.sparse import Sparse
from fdrs_model.theory.subspaces import equalities as choice
from fdrs_model.theory.subspaces.dense import DenseEqualities
from fdrs_model.theory.subspaces.graph import GramGraph, graph
from fdrs_model.theory.subspaces.iterative import IterativeEqualities
from fdrs_model.theory.subspaces.sparse import SparseEqualities
from fdrs_model.theory.subspaces.subspace import Subspace

PROJECTORS = {
    "dense": DenseEqualities,
    "sparse": lambda A, b: SparseEqualities(Sparse(sp.csr_array(A)), b),
    "iterative": lambda A, b: IterativeEqualities(Dense(A), b),
    "matrix-free": lambda A, b: Subspace.where(aslinearoperator(A), b),
}
each_projector = pytest.mark.parametrize("build", PROJECTORS.values(), ids=PROJECTORS)


def nearest(A, b, z):
    return z - np.linalg.pinv(A, rcond=1e-12) @ (A @ z - b)


def redundant_rows(rng, height=12, width=30):
    A = rng.standard_normal((height, width)) * (rng.random((height, width)) < 0.3)
    return np.vstack([A, A[0], A[1] - 2 * A[2], np.zeros(width)])


@each_projector
@pytest.mark.parametrize("height", [1, 12, 45])
@pytest.mark.parametrize("spread", [0, 8])
def test_redundant_and_badly_scaled_rows(build, height, spread):
    rng = np.random.default_rng(height)
    A = redundant_rows(rng, height + 2)
    b, z = A @ rng.standard_normal(30), rng.standard_normal(30)
    units = 10.0 ** rng.uniform(-spread, spread, len(A))
    V = build(units[:, None] * A, units * b)
    assert V.contradiction is None
    assert_allclose(V.project(z), nearest(A, b, z), atol=1e-11)
    assert_allclose(V.tangent(z), nearest(A, 0, z), atol=1e-11)
    normal = z - V.tangent(z)
    assert_allclose(A.T @ (units * V.multiplier(normal)), normal, atol=1e-10)


@each_projector
@pytest.mark.parametrize("row", [-1, -2, -3])
@pytest.mark.parametrize("gap", [1.0, 1e-6])
def test_a_contradiction_comes_with_its_certificate(build, row, gap):
    rng = np.random.default_rng(1)
    A = redundant_rows(rng)
    b = A @ rng.standard_normal(30)
    b[row] += gap
    y = build(A, b).contradiction
    assert b @ y < -0.1 * gap * np.linalg.norm(y)
    assert_allclose(A.T @ y, 0, atol=1e-12 * np.linalg.norm(y))


def test_ill_conditioned_sparse_rows_are_refined_and_not_called_contradictory():
    size, rng = 3000, np.random.default_rng(2)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    V, z, t = Subspace.where(second, 1.0), rng.standard_normal(size), np.arange(size)
    assert isinstance(V, SparseEqualities) and V.contradiction is None
    assert_allclose(V.tangent(z), np.polyval(np.polyfit(t, z, 1), t), atol=1e-7)
    assert_allclose(second @ V.project(z), 1.0, atol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(V)).tangent(z), V.tangent(z))


def test_what_cannot_be_factorized_goes_to_conjugate_gradients(monkeypatch):
    rng = np.random.default_rng(3)
    A, z = rng.standard_normal((5, 9)), rng.standard_normal(9)
    free = Subspace.where(aslinearoperator(A), np.ones(5))
    monkeypatch.setattr(choice, "MOST_CELLS", 10)
    for V in (free, Subspace.where(A, np.ones(5))):
        assert type(V) is IterativeEqualities
        assert_allclose(V.project(z), nearest(A, 1, z), atol=1e-12)


@pytest.mark.parametrize("shape", [(40, 8), (8, 40)])
@pytest.mark.parametrize("scale", [1.0, 1e3, 1e5])
@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("explicit", [True, False])
def test_graph(shape, scale, pinned, explicit):
    rng = np.random.default_rng(4)
    height, width = shape
    B, b = scale * rng.standard_normal(shape), rng.standard_normal(height)
    E = rng.standard_normal((2, width))[[0, 1, 0] if pinned else []]
    e, z = E @ rng.standard_normal(width), rng.standard_normal(height + width)
    map = Dense(B) if explicit else Operator(aslinearoperator(B))
    V = graph(map, b, Dense(E) if pinned else None, e)
    assert isinstance(V, GramGraph) == (explicit and scale < 1e5)
    A = np.block([[B, -np.eye(height)], [E, np.zeros((len(E), height))]])
    assert_allclose(V.project(z), nearest(A, np.r_[-b, e], z), atol=1e-11 * scale)
    normal = z - V.tangent(z)
    assert_allclose(A.T @ V.multiplier(normal), normal, atol=1e-10 * scale)


def test_a_large_sparse_graph_is_factorized_sparsely():
    size, rng = 500, np.random.default_rng(5)
    B = sp.csr_array(sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)))
    V, z = graph(Sparse(B), np.zeros(size - 1), None, None), rng.standard_normal(2 * size - 1)
    x = np.linalg.solve(np.eye(size) + B.T @ B, z[:size] + B.T @ z[size:])
    assert isinstance(V, SparseEqualities)
    assert_allclose(V.project(z), np.r_[x, B @ x], atol=1e-12)


def test_a_graph_passes_on_the_contradiction_of_its_equalities():
    V = graph(Dense(np.eye(2)), np.ones(2), Dense(np.ones((2, 2))), np.array([0.0, 1.0]))
    assert_allclose(V.contradiction / V.contradiction[2], [0, 0, 1, -1], atol=1e-14)
    assert V.contradiction[3] < 0


def test_span_and_consensus():
    z = np.arange(6.0)
    assert_allclose(Subspace.consensus(3, 2).project(z), [2, 3] * 3)
    vectors = np.array([[1, 0] * 3, [0, 1e-9] * 3, [2, 2] * 3])
    for given in (vectors, list(vectors), sp.csr_array(vectors)):
        assert_allclose(Subspace.span(given).project(z), [2, 3] * 3)


def test_a_subclass_needs_only_a_projection():
    class FirstIsOne(Subspace):
        size = 2

        def project(self, z):
            return np.array([1.0, z[1]])

    assert_allclose(FirstIsOne().tangent(np.array([5.0, 7.0])), [0, 7])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Subspace.where(np.eye(2), [1, 2, 3]), "b must have one entry"),
        (lambda: Subspace.where([[1, np.nan]]), "finite real"),
        (lambda: Subspace.where(sp.csr_array([[1j, 1]])), "finite real"),
        (lambda: Subspace.where(np.ones((2, 2, 2))), "shape"),
        (lambda: Subspace.consensus(0, 3), "copies"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
