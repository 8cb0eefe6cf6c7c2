"""Every kind of linear map, and every method of it, against its dense matrix."""

import importlib
import pickle
import pkgutil

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import fdrs_model.linear
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product, Stack, Sum, Unsliced
from fdrs_model.linear.dense import Dense, Kronecker
from fdrs_model.linear.differences import as_differences
from fdrs_model.linear.matrix_free import Convolution, Operator, Repeated
from fdrs_model.linear.runs import Runs
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse


def random(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def dense(height, width, order="C"):
    matrix = np.array(random(height, width), order=order)
    return Dense(matrix), matrix.copy()


def sparse(height, width, above=0.5):
    matrix = random(height, width) * (random(height, width) > above)
    return Sparse(sp.csr_array(matrix)), matrix


def selection(indices, width, scales=None):
    indices, scales = np.array(indices), None if scales is None else np.array(scales, float)
    matrix = np.eye(width)[indices] * (1 if scales is None else scales[:, None])
    return Selection(indices, scales, width), matrix


def kronecker(on_rows):
    factors = (np.eye(2), random(4, 3))[:: -1 if on_rows else 1]
    return Kronecker(random(4, 3), 2, on_rows), np.kron(*factors)


def convolution(taps, width):
    return Convolution(random(taps), width), scipy.linalg.convolution_matrix(random(taps), width)


def operator():
    return Operator(aslinearoperator(random(5, 6))), random(5, 6)


def product(outer, inner):
    return Product(outer[0], inner[0]), outer[1] @ inner[1]


def added(*parts):
    return Sum([part[0] for part in parts]), sum(part[1] for part in parts)


def stacked(*parts):
    return Stack([part[0] for part in parts]), np.vstack([part[1] for part in parts])


def bordered():
    return added(product(dense(7, 5), selection(range(5), 6)), selection([5] * 7, 6))


# In these no two paths lead to one entry, so their squares are exact.
EXACT = {
    "dense": lambda: dense(7, 5),
    "Fortran": lambda: dense(5, 7, "F"),
    "chunked": lambda: dense(400, 200),
    "sparse": lambda: sparse(7, 5),
    "large sparse": lambda: sparse(120, 90),
    "very sparse": lambda: sparse(120, 90, 2.2),
    "identity": lambda: selection(range(5), 5),
    "diagonal": lambda: selection(range(5), 5, [1, -2, 0, 3, 4]),
    "slice": lambda: selection(range(2, 7), 8),
    "permutation": lambda: selection([0, 2, 1, 3, 4], 5, [2] * 5),
    "repeats": lambda: selection([3, 3, 0, 1, 3], 5, [1, 2, 3, 0, -1]),
    "columns": lambda: kronecker(False),
    "rows": lambda: kronecker(True),
    "convolution": lambda: convolution(3, 6),
    "long kernel": lambda: convolution(9, 5),
    "FFT": lambda: convolution(160, 170),
    "repeated": lambda: (Repeated(Dense(random(4, 3)), 2), np.kron(np.eye(2), random(4, 3))),
    "on a slice": lambda: product(dense(6, 4), selection(range(1, 5), 7)),
    "on scaled entries": lambda: product(dense(6, 4), selection([5, 0, 2, 1], 7, [1, 2, 0, 4])),
    "scaled rows": lambda: product(selection([4, 4, 0, 1, 2], 6, [1, 2, 3, 0, 5]), dense(6, 5)),
    "intercept": bordered,
    "stack": lambda: stacked(dense(6, 5), sparse(7, 5), selection([1, 1], 5)),
    "one more row": lambda: stacked(dense(1, 5), dense(6, 5), selection([2], 5)),
}
MAPS = EXACT | {
    "operator": operator,
    "operator on a slice": lambda: product(operator(), selection(range(6), 8)),
    "rows of an operator": lambda: product(selection([4, 0, 1, 2, 2], 5), operator()),
    "on repeats": lambda: product(dense(6, 4), selection([1, 1, 4, 0], 5, [1, 2, 3, 0])),
    "dense times sparse": lambda: product(dense(6, 7), sparse(7, 5)),
    "sparse times dense": lambda: product(sparse(6, 7), dense(7, 5)),
    "three factors": lambda: product(sparse(5, 8), product(kronecker(True), sparse(6, 5))),
    "sum": lambda: added(dense(5, 6), sparse(5, 6), operator()),
    "commutator": lambda: added(
        *(
            (Kronecker(random(17, 17), 17, k), np.kron(*(np.eye(17), random(17, 17))[:: 1 - 2 * k]))
            for k in (False, True)
        )
    ),
    "overlapping border": lambda: added(dense(7, 5), selection([1, 3, 3, 1, 1, 1, 3], 5)),
}
every_map = pytest.mark.parametrize("name", MAPS)


def same(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=1e-10, atol=1e-10)


def test_every_kind_of_map_is_here():
    for module in pkgutil.iter_modules(fdrs_model.linear.__path__, "fdrs_model.linear."):
        importlib.import_module(module.name)
    kinds = {*LinearMap.__subclasses__(), *Unsliced.__subclasses__()} - {Unsliced}
    local = {k for k in kinds if k.__module__.startswith("fdrs_model.linear")}
    assert local <= {type(make()[0]) for make in MAPS.values()}


def check_products(linear, matrix):
    assert linear.shape == matrix.shape
    x, y = random(matrix.shape[1]), random(matrix.shape[0])
    x.flags.writeable = y.flags.writeable = False
    same(linear.apply(x), matrix @ x)
    same(linear.adjoint(y), y @ matrix)
    total = x.copy()
    linear.add_adjoint(y, total)
    same(total, x + y @ matrix)
    same(linear.to_dense(), matrix)
    same(linear.to_sparse().toarray(), matrix)
    assert not matrix[:, ~linear.touched()].any()
    assert linear.cost() > 0 and linear.entries() >= 0


def weightings(size):
    return [np.full(size, 2.0), random(size) ** 2, 1.0 * (np.arange(size) == 1), np.zeros(size)]


@every_map
def test_products(name):
    check_products(*MAPS[name]())


@every_map
@pytest.mark.parametrize("chosen", [[1, 2, 3], [4, 0, 2], [3]])
def test_rows_and_columns(name, chosen):
    linear, matrix = MAPS[name]()
    check_products(linear.rows(np.array(chosen)), matrix[chosen])
    check_products(linear.columns(np.array(chosen)), matrix[:, chosen])
    narrow, weights = matrix[:, chosen], random(len(matrix)) ** 2
    same(linear.columns(np.array(chosen)).gram(weights), narrow.T * weights @ narrow)


@every_map
def test_gram_matrices_are_the_callers_to_change(name):
    linear, matrix = MAPS[name]()
    for _ in range(2):
        for weights in weightings(matrix.shape[0]):
            same(gram := linear.gram(weights), matrix.T * weights @ matrix)
            gram += 1
        for weights in weightings(matrix.shape[1]):
            same(gram := linear.outer_gram(weights), matrix * weights @ matrix.T)
            gram += 1


@every_map
def test_combinations_of_rows(name):
    linear, matrix = MAPS[name]()
    mix, known = sparse(3, len(matrix), above=0.0)
    same(linear.combined(mix.matrix), known @ matrix)


def test_a_product_is_written_out_without_the_zeros_of_its_factors(monkeypatch):
    many = Kronecker(random(4, 3), 6, False), np.kron(np.eye(6), random(4, 3))
    monkeypatch.setattr(Kronecker, "to_dense", None)
    inner = selection(np.arange(18) // 2, 9)
    for linear, matrix in (
        product(sparse(5, 24), product(many, inner)),
        product(many, sparse(18, 4)),
    ):
        same(linear.to_dense(), matrix)


@pytest.mark.parametrize("order", "CF")
def test_overlapping_sets_of_columns(order):
    (linear, matrix), rng = dense(60, 40, order), np.random.default_rng(0)
    chosen = rng.permutation(40)[:20]
    for turn in range(8):
        chosen = np.unique(np.r_[chosen[rng.random(chosen.size) < 0.9], rng.integers(40, size=3)])
        taken, narrow = linear.columns(chosen), matrix[:, chosen]
        check_products(taken, narrow)
        if turn != 3:  # the next set then has no Gram matrix to start from
            same(taken.gram(np.full(60, 2.0)), 2 * narrow.T @ narrow)
        inside = random(40) * np.isin(np.arange(40), chosen)
        for x in (inside, inside + 1):
            same(linear.apply(x), matrix @ x)
    check_products(pickle.loads(pickle.dumps(linear)), matrix)


@every_map
def test_squares(name):
    linear, matrix = MAPS[name]()
    for compute, squared in ((linear.squares, matrix**2), (linear.squares_adjoint, matrix.T**2)):
        for weights in weightings(squared.shape[1]) if name in EXACT else []:
            same(compute(weights), squared @ weights)
        assert 0.2 < compute(np.ones(squared.shape[1])).sum() / squared.sum() < 5


def test_differences_are_recognized():
    matrix = np.array([[-2.0, 2, 0, 0], [0, 3, 0, -3]])
    found = as_differences(Sparse(sp.csr_array(matrix)))
    x = random(4)
    same(found.scales * (x[found.first + found.strides] - x[found.first]), matrix @ x)
    assert as_differences(Sparse(sp.csr_array(np.abs(matrix)))) is None


def test_squares_survive_scipy_sorting_a_product():
    scaling = sp.diags_array(np.arange(1.0, 201), format="csr")
    linear = Sparse(sp.csr_array(np.kron(np.eye(50), np.ones((1, 4)))) @ scaling)
    before = linear.squares(weights := np.arange(200.0))
    abs(linear.to_sparse())
    same(linear.squares(weights), before)


@pytest.mark.parametrize(
    "indices", [np.arange(9000), np.r_[4000:9000, 0:5000], np.array([5, 3, 3, 8])]
)
def test_runs_gather_and_scatter_as_indexing_does(indices):
    values, runs = np.random.default_rng(0).standard_normal(9000), Runs(indices, 9000)
    assert (runs.take(values) == values[indices]).all()
    assert (runs.added(values[indices]) == np.bincount(indices, values[indices], 9000)).all()
