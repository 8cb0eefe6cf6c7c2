"""Dense matrices, used where they lie: alone, or applied to each column of a matrix."""

import weakref
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Matrix, Vector, as_slice, is_uniform
from fdrs_model.linear.base import CHUNK, LinearMap
from fdrs_model.linear.composite import Unsliced
from fdrs_model.linear.dense_columns import Columns
from fdrs_model.linear.gram import gram_of
from fdrs_model.linear.prices import price
from fdrs_model.linear.sparse import Sparse

SQUARED_CHUNK = CHUNK // 4  # the block and its square both stay in the second-level cache


class Dense(LinearMap):
    def __init__(self, matrix: Matrix, origin: Columns | None = None) -> None:
        """`origin` is given where the matrix is some columns of another."""
        self.matrix, self._origin = matrix, origin
        self.shape = (matrix.shape[0], matrix.shape[1])
        self._last_taken: Callable[[], Columns | None] = _nothing

    def __reduce__(self) -> tuple[Any, ...]:
        return Dense, (self.matrix,)  # a weak reference does not pickle

    def apply(self, x: Vector) -> Vector:
        if not (used := np.count_nonzero(x)):
            return np.zeros(self.shape[0])
        if (taken := self._last_taken()) and np.count_nonzero(own := x[taken.indices]) == used:
            return taken.matrix @ own
        return self.matrix @ x

    def adjoint(self, y: Vector) -> Vector:
        return y @ self.matrix

    def squares(self, w: Vector) -> Vector:
        if is_uniform(w) and w.size:
            return w[0] * self.remember("row norms", None, lambda: _row_norms(self.matrix))
        return _squared_product(self.matrix, w)

    def squares_adjoint(self, w: Vector) -> Vector:
        if is_uniform(w) and w.size:
            return w[0] * self.remember("column norms", None, lambda: _row_norms(self.matrix.T))
        return _squared_product(self.matrix.T, w)

    def entries(self) -> int:
        return int(self.matrix.size)

    def cost(self) -> float:
        return price(calls=2, streamed=self.matrix.size)

    def to_dense(self) -> Matrix:
        return self.matrix

    def rows(self, indices: Indices) -> "Dense":
        return Dense(self.matrix[as_slice(indices)])

    def columns(self, indices: Indices) -> "Dense":
        if isinstance(key := as_slice(indices), slice):
            return Dense(self.matrix[:, key])
        taken = Columns(self.matrix, indices, self._last_taken())
        self._last_taken = weakref.ref(taken)
        return Dense(taken.matrix, taken)

    def gram(self, weights: Vector) -> Matrix:
        if is_uniform(weights) and weights.size:
            return weights[0] * self._unit_gram
        if np.count_nonzero(weights) < weights.size / 2:
            return super().gram(weights)
        roots, total = np.sqrt(weights)[:, None], np.zeros((self.shape[1], self.shape[1]))
        height = max(CHUNK // max(self.shape[1], 1), 4 * self.shape[1])
        for start in range(0, weights.size, height):
            block = self.matrix[start : start + height] * roots[start : start + height]
            total += gram_of(block)
        return total

    @cached_property
    def _unit_gram(self) -> Matrix:
        return self._origin.gram() if self._origin else gram_of(self.matrix)

    def combined(self, mix: sp.csr_array) -> Matrix:
        return mix @ self.matrix

    def outer_gram(self, weights: Vector) -> Matrix:
        return Dense(self.matrix.T).gram(weights)


def _nothing() -> None:
    return None


def _row_norms(matrix: Matrix) -> Vector:
    return np.einsum("ij,ij->i", matrix, matrix)


def _squared_chunks(matrix: Matrix) -> Iterator[tuple[slice, Matrix]]:
    height = max(1, SQUARED_CHUNK // max(matrix.shape[1], 1))
    for start in range(0, matrix.shape[0], height):
        yield slice(start, start + height), np.square(matrix[start : start + height])


def _squared_product(matrix: Matrix, w: Vector) -> Vector:
    """(matrix ∘ matrix) @ w, without a copy of the whole matrix."""
    result = np.zeros((matrix.shape[0], *w.shape[1:]))
    if matrix.flags.f_contiguous:
        for span, squared in _squared_chunks(matrix.T):
            result += squared.T @ w[span]
    else:
        for span, squared in _squared_chunks(matrix):
            result[span] = squared @ w
    return result


class Kronecker(Unsliced):
    """X ↦ AX, or X ↦ XAᵀ if `on_rows`, for an X of `count` columns (rows) in Fortran order."""

    def __init__(self, matrix: Matrix, count: int, on_rows: bool) -> None:
        self.matrix, self.count, self.on_rows = matrix, count, on_rows
        self.shape = (matrix.shape[0] * count, matrix.shape[1] * count)

    def _product(self, matrix: Matrix, x: Vector) -> Vector:
        if self.on_rows:
            return (matrix @ x.reshape(-1, self.count)).ravel()
        return (x.reshape(self.count, -1) @ matrix.T).ravel()

    def _squares(self, matrix: Matrix, w: Vector) -> Vector:
        if self.on_rows:
            return _squared_product(matrix, w.reshape(-1, self.count)).ravel()
        return _squared_product(matrix, w.reshape(self.count, -1).T).ravel(order="F")

    def apply(self, x: Vector) -> Vector:
        return self._product(self.matrix, x)

    def adjoint(self, y: Vector) -> Vector:
        return self._product(self.matrix.T, y)

    def squares(self, w: Vector) -> Vector:
        return self._squares(self.matrix, w)

    def squares_adjoint(self, w: Vector) -> Vector:
        return self._squares(self.matrix.T, w)

    def entries(self) -> int:
        return int(self.matrix.size) * self.count

    def cost(self) -> float:
        return price(calls=4, streamed=self.matrix.size, flops=4 * self.entries())

    def to_dense(self) -> Matrix:
        return self.to_sparse().toarray()

    def to_sparse(self) -> sp.csr_array:
        factors = [sp.eye_array(self.count), sp.csr_array(self.matrix)]
        build = lambda: sp.csr_array(sp.kron(*factors[:: -1 if self.on_rows else 1]))  # noqa: E731
        return self.remember("sparse", None, build)

    def rows(self, indices: Indices) -> LinearMap:
        height, side = self.matrix.shape
        copies, own = (
            np.divmod(indices, self.count)[::-1] if self.on_rows else np.divmod(indices, height)
        )
        strides = (1, self.count) if self.on_rows else (side, 1)
        columns = strides[0] * copies[:, None] + strides[1] * np.arange(side)
        parts = self.matrix[own].ravel(), columns.ravel(), side * np.arange(indices.size + 1)
        matrix = sp.csr_array(parts, (indices.size, self.shape[1]))
        matrix.eliminate_zeros()
        return Sparse(matrix)

    def columns(self, indices: Indices) -> LinearMap:
        side = self.matrix.shape[1]
        kept = indices[: indices.size // self.count]
        every = (kept + side * np.arange(self.count)[:, None]).ravel()
        if (
            self.on_rows
            or not kept.size
            or kept.max() >= side
            or not np.array_equal(every, indices)
        ):
            return super().columns(indices)
        return Kronecker(self.matrix[:, kept], self.count, False)

    def combined(self, mix: sp.csr_array) -> Matrix:
        (height, side), cells = self.matrix.shape, sp.coo_array(mix)
        own, copies = np.divmod(cells.col, self.count if self.on_rows else height)[
            :: 1 if self.on_rows else -1
        ]
        places, shape = (cells.row * self.count + copies, own), (mix.shape[0] * self.count, height)
        lines = (sp.csr_array((cells.data, places), shape) @ self.matrix).reshape(
            -1, self.count, side
        )
        return (lines.mT if self.on_rows else lines).reshape(mix.shape[0], -1)

    def gram(self, weights: Vector) -> Matrix:
        side, single = self.matrix.shape[1], Dense(self.matrix)
        total = np.zeros((self.shape[1], self.shape[1]))
        for k in range(self.count):
            if self.on_rows:
                span, own = slice(k, None, self.count), weights[k :: self.count]
            else:
                span, own = slice(k * side, (k + 1) * side), weights.reshape(self.count, -1)[k]
            total[span, span] = single.gram(own)
        return total
