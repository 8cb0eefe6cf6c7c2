"""Every projector in a metric solves its system, as dense algebra does."""

import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from numpy.testing import assert_allclose

from fdrs_model.linear import fill
from fdrs_model.linear.composite import Sum, compose
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.ldl import SparseLDL
from fdrs_model.linear.selection import Selection, identity
from fdrs_model.linear.sparse import Sparse
from fdrs_model.projectors.banded import Banded
from fdrs_model.projectors.base import Form, System
from fdrs_model.projectors.bordered import Bordered
from fdrs_model.projectors.choice import choose_projector
from fdrs_model.projectors.dense import Tall, Wide
from fdrs_model.projectors.diagonal import Consensus
from fdrs_model.projectors.disjoint import Disjoint
from fdrs_model.projectors.iterative import ConjugateGradients
from fdrs_model.projectors.mixed import Mixed
from fdrs_model.projectors.sparse import KKT


def sparse(matrix):
    return Sparse(sp.csr_array(matrix))


def differences(size):
    return sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))


def general(rng):
    root = rng.standard_normal((5, 140))
    copied = (Dense(rng.standard_normal((30, 140))), sparse(sp.random(20, 140, 0.1, rng=rng)))
    silent = (Dense(rng.standard_normal((10, 140))),)
    return System(140, copied, silent, (Form(root.T @ root, 2.0, identity(140)),))


def wide(rng):
    system = general(rng)
    return System(140, system.copied, system.silent, ())


def chain(rng):
    steps = differences(400)
    return System(
        400, (sparse(differences(399) @ steps),), (), (Form(steps.T @ steps, 1.0, identity(400)),)
    )


def shared_design(rng):
    blocks = sp.kron(sp.eye_array(30), rng.standard_normal((600, 20)))
    return System(600, (sparse(blocks),), (), ())


def pairs(rng):
    return System(400, (sparse(sp.hstack([sp.eye_array(200), 2 * sp.eye_array(200)])),), (), ())


def grid(rng, side=50):
    eye, steps = sp.eye_array(side), differences(side)
    edges = sp.csr_array(sp.vstack([sp.kron(eye, steps), sp.kron(steps, eye)]))
    return System(side**2, (sparse(edges[np.arange(edges.shape[0]) % 37 > 0]),), (), ())


def with_slacks(rng, rows=120, columns=10):
    n = rows + columns
    data = compose(
        Dense(rng.standard_normal((rows, columns))), Selection(np.arange(columns), None, n)
    )
    slacks = Selection(columns + np.arange(rows), rng.uniform(1, 2, rows), n)
    return System(n, (Sum([data, slacks]), sparse(rng.random((2, n)))), (), ())


CASES = [
    (Consensus, lambda rng: System(9, (), (), ())),
    (Tall, general),
    (Wide, wide),
    (KKT, general),
    (KKT, chain),
    (Banded, chain),
    (Banded, shared_design),
    (Disjoint, pairs),
    (Bordered, with_slacks),
    (Mixed, with_slacks),
    (ConjugateGradients, general),
]


@pytest.mark.parametrize(("kind", "make"), CASES)
def test_it_solves_the_system(kind, make):
    rng = np.random.default_rng(0)
    system = make(rng)
    projector = kind(system)
    assert projector.cost() is not None
    diagonal, weights = rng.uniform(1, 2, system.width), rng.uniform(1, 2, system.height)
    weights[::7] = 0
    rhs, target = rng.standard_normal(system.width), rng.standard_normal(system.copied_height)
    rows = system.all_rows.to_sparse()
    matrix = (
        sp.diags_array(diagonal) + system.sparse_forms + rows.T @ sp.diags_array(weights) @ rows
    )
    expected = sp.linalg.spsolve(
        sp.csc_array(matrix), rhs + rows.T @ (weights * system.padded(target))
    )

    projector.factorize(diagonal, weights)
    other = projector.copy()
    other.factorize(3 * diagonal, weights + 1)  # which must leave the first as it is
    x = None
    for _ in range(1 if projector.exact else 150):
        x, image = projector.solve(rhs, target, x)
    assert_allclose(x, expected, atol=1e-8)
    live = weights[: target.size] > 0
    assert_allclose(image[live], (rows @ expected)[: target.size][live], atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "make"),
    [
        (Tall, general),
        (Banded, lambda rng: System(5000, (sparse(differences(5000)),), (), ())),
        (Disjoint, pairs),
        (Bordered, lambda rng: with_slacks(rng, 3000, 50)),
        (Wide, lambda rng: System(3000, (Dense(rng.standard_normal((20, 3000))),), (), ())),
    ],
)
def test_the_choice_follows_the_structure(kind, make):
    assert type(choose_projector(make(np.random.default_rng(0)))) is kind


def test_what_would_not_fit_in_memory_is_not_factorized(monkeypatch):
    monkeypatch.setattr("fdrs_model.linear.memory._machine_limit", lambda: 4e5)
    system = System(3000, (sparse(sp.random(3000, 3000, 0.003, rng=0)),), (), ())
    assert isinstance(choose_projector(system, exact=True), ConjugateGradients)


@pytest.mark.parametrize("pattern", ["mesh", "random"])
def test_the_fill_is_estimated_well(pattern):

    rows = (
        grid(None, 230).all_rows.to_sparse()
        if pattern == "mesh"
        else sp.random(3000, 2200, 0.003, rng=0)
    )
    matrix = sp.csc_array(rows.T @ rows + sp.eye_array(rows.shape[1]))
    actual = qdldl.Solver(matrix).factors()[0].nnz
    estimate = fill.estimate_fill(matrix)
    assert actual / 2 <= estimate.entries <= (np.inf if estimate.loose else 2 * actual)


def test_a_tree_is_known_to_fill_little_without_a_search_for_an_order(monkeypatch):
    monkeypatch.delattr(fill, "_minimum_degree")
    nodes = np.arange(1, 30_000)
    parents = np.random.default_rng(0).integers(0, nodes)
    links = sp.csr_array((np.ones(nodes.size), (nodes, parents)), (30_000, 30_000))
    estimate = fill.estimate_fill(links + links.T)
    assert estimate.loose and nodes.size <= estimate.entries and estimate.flops <= fill.CHEAP_FLOPS


def test_a_zero_pivot_is_reported_by_a_later_factorization(monkeypatch):
    monkeypatch.setattr("fdrs_model.linear.ldl.native", None)
    upper = sp.csc_array(np.array([[1.0, 1.0], [0.0, -1.0]]))
    ldl = SparseLDL(upper, 1)
    assert ldl.factorize(upper.data)
    assert not ldl.factorize(np.ones(3))
    assert_allclose(ldl.solve(upper.data, np.array([3.0, 1.0])), [2, 1])
