"""Sparse matrices."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import LONG, Indices, Mask, Matrix, Vector
from fdrs_model.linear.base import CHUNK, LinearMap
from fdrs_model.linear.csr import from_dense
from fdrs_model.linear.gram import gram_of
from fdrs_model.linear.prices import price

SMALL = 6000  # up to this many cells, a dense product beats SciPy's overhead
FEW_USES = 3  # which the rewrites and the plan may make
MOST_PAIRS = 20  # entries of a row, up to which its pairs take little more memory than a solve


class Sparse(LinearMap):
    """A CSR matrix with no repeated entries."""

    _squares: tuple[Any, Any] | None = None
    _squarings = 0
    _grams = 0  # listing the pairs pays from the second Gram matrix on

    def __init__(self, matrix: sp.csr_array) -> None:
        # SciPy's abs and power sort in place, which would scramble whatever shares the indices.
        self.matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
        self.shape = matrix.shape

    @cached_property
    def _fast(self) -> Any:
        return self.matrix.toarray() if self.shape[0] * self.shape[1] <= SMALL else self.matrix

    @cached_property
    def _transposed(self) -> Any:
        return self._fast.T

    def _squared(self) -> tuple[Any, Any]:
        """With its transpose. Long ones are kept only once NumPy seems to iterate on this map."""
        if self._squares:
            return self._squares
        matrix = self._fast
        if isinstance(matrix, np.ndarray):
            squared = matrix**2
        else:
            squared = sp.csr_array((matrix.data**2, matrix.indices, matrix.indptr), self.shape)
        both = squared, squared.T
        self._squarings += 1
        if self.matrix.nnz < LONG or self._squarings > FEW_USES:
            self._squares = both
        return both

    def apply(self, x: Vector) -> Vector:
        return self._fast @ x

    def adjoint(self, y: Vector) -> Vector:
        return self._transposed @ y

    def squares(self, w: Vector) -> Vector:
        return self._squared()[0] @ w

    def squares_adjoint(self, w: Vector) -> Vector:
        return self._squared()[1] @ w

    def entries(self) -> int:
        return int(self.matrix.nnz)

    def cost(self) -> float:
        return price(4, 0.6 * self.matrix.nnz + self.shape[0])

    def touched(self) -> Mask:
        mask = np.zeros(self.shape[1], dtype=bool)
        mask[self.matrix.indices] = True
        return mask

    def to_dense(self) -> Matrix:
        return self._fast if isinstance(self._fast, np.ndarray) else self.matrix.toarray()

    def to_sparse(self) -> sp.csr_array:
        return self.matrix

    def rows(self, indices: Indices) -> "Sparse":
        if self.shape[0] * self.shape[1] <= SMALL:
            return Sparse(from_dense(self._fast[indices]))
        return Sparse(self.matrix[indices])

    def columns(self, indices: Indices) -> "Sparse":
        if self.shape[0] * self.shape[1] <= SMALL:
            return Sparse(from_dense(self._fast[:, indices]))
        return Sparse(self.matrix[:, indices])

    @cached_property
    def _pairs(self) -> sp.csc_array:
        return pair_products(self.matrix, self.shape[1], self.shape[1] ** 2)

    def gram(self, weights: Vector) -> Matrix:
        if isinstance(self._fast, np.ndarray):
            return (self._fast.T * weights) @ self._fast
        products = float((np.diff(self.matrix.indptr) ** 2.0).sum())
        self._grams += 1
        if self._grams > 1 and products <= min(
            MOST_PAIRS * self.matrix.nnz, self.shape[0] * self.shape[1] ** 2 / 50
        ):
            upper = (self._pairs @ weights).reshape(self.shape[1], self.shape[1])
            return upper + np.triu(upper, 1).T
        live = np.flatnonzero(weights)
        rows = scale_rows(
            self.matrix if live.size == weights.size else self.matrix[live], np.sqrt(weights[live])
        )
        if price(sparse_products=products) < price(flops=self.shape[0] * self.shape[1] ** 2):
            return (rows.T @ rows).toarray()
        width = self.shape[1]
        height = max(CHUNK // (4 * width), 2 * width)
        total, block = np.zeros((width, width)), np.zeros((min(height, live.size), width))
        cells = (
            np.repeat(np.arange(live.size) % height * width, np.diff(rows.indptr)) + rows.indices
        )
        for start in range(0, live.size, height):
            own = slice(rows.indptr[start], rows.indptr[min(start + height, live.size)])
            block.ravel()[cells[own]] = rows.data[own]
            total += gram_of(block)
            block.ravel()[cells[own]] = 0.0
        return total

    @cached_property
    def _turned(self) -> "Sparse":
        return Sparse(sp.csr_array(self.matrix.T))

    def outer_gram(self, weights: Vector) -> Matrix:
        return self._turned.gram(weights)


def scale_rows(matrix: sp.csr_array, scales: Vector) -> sp.csr_array:
    data = matrix.data * np.repeat(scales, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def scattering(indices: Indices, height: int) -> Sparse:
    """The map that puts entry k at row indices[k] of a vector of zeros."""
    places = (indices, np.arange(indices.size))
    return Sparse(sp.csr_array((np.ones(indices.size), places), (height, indices.size)))


def pair_products(matrix: sp.csr_array, stride: int, cells: int) -> sp.csc_array:
    """The map from the rows' weights to the Gram matrix, with (i, j ≥ i) at i · stride + j."""
    lengths = np.diff(matrix.indptr)
    order = np.argsort(lengths, kind="stable")
    starts = np.concatenate([[0], np.cumsum(lengths * (lengths + 1) // 2)])
    kind = np.int32 if max(cells, starts[-1]) < 2**31 else np.int64
    values, places = np.empty(starts[-1]), np.empty(starts[-1], kind)
    for rows in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
        first, second = np.triu_indices(lengths[rows[0]])
        for part in np.array_split(rows, 1 + 4 * rows.size * first.size // CHUNK):
            own = matrix.indptr[part][:, None] + np.arange(lengths[rows[0]])
            data, columns = matrix.data[own], matrix.indices[own].astype(kind)
            at = starts[part][:, None] + np.arange(first.size)
            values[at] = data.take(first, axis=1) * data.take(second, axis=1)
            places[at] = (columns * stride).take(first, axis=1) + columns.take(second, axis=1)
    return sp.csc_array((values, places, starts.astype(kind)), (cells, matrix.shape[0]))
