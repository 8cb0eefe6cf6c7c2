"""Dense matrices, used where they lie: alone, or applied to each column of a matrix."""

import weakref
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Matrix, Vector, as_slice, is_uniform
from fdrs_model.linear.base import CHUNK, LinearMap
from fdrs_model.linear.composite import Unsliced
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.prices import price
from fdrs_model.linear.sparse import Sparse

SQUARED_CHUNK = CHUNK // 4  # the block and its square both stay in the second-level cache


class Dense(LinearMap):
    _taken: "weakref.ref[_Columns] | None" = None

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.shape = (matrix.shape[0], matrix.shape[1])

    def apply(self, x: Vector) -> Vector:
        return self.matrix @ x if np.count_nonzero(x) else np.zeros(self.shape[0])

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
        taken = _Columns(self.matrix, indices, self._taken() if self._taken else None)
        self._taken = weakref.ref(taken)
        return taken

    def gram(self, weights: Vector) -> Matrix:
        if is_uniform(weights) and weights.size:
            return weights[0] * self._unit_gram
        if np.count_nonzero(weights) < weights.size / 2:
            return super().gram(weights)
        roots, total = np.sqrt(weights)[:, None], np.zeros((self.shape[1], self.shape[1]))
        height = max(CHUNK // max(self.shape[1], 1), 4 * self.shape[1])
        for start in range(0, weights.size, height):
            heed()
            block = self.matrix[start : start + height] * roots[start : start + height]
            total += block.T @ block
        return total

    @cached_property
    def _unit_gram(self) -> Matrix:
        return self.matrix.T @ self.matrix

    def outer_gram(self, weights: Vector) -> Matrix:
        return Dense(self.matrix.T).gram(weights)


class _Columns(Dense):
    """Some columns of a matrix. Working sets overlap, so it starts from what the last one has."""

    def __init__(self, whole: Matrix, indices: Indices, last: "_Columns | None") -> None:
        self._indices, places = indices, np.full(whole.shape[1], -1)
        if last is not None:
            places[last._indices] = np.arange(last._indices.size)
        places, lines = places[indices], np.empty((indices.size, whole.shape[0]))
        self._new, self._old = np.flatnonzero(places < 0), np.flatnonzero(places >= 0)
        if whole.flags.f_contiguous:
            lines[self._new] = whole.T[indices[self._new]]
        else:
            height = max(SQUARED_CHUNK // max(self._new.size, 1), 1)
            for start in range(0, len(whole), height):
                span = slice(start, start + height)
                lines[self._new, span] = whole[span].take(indices[self._new], axis=1).T
        self._known: Matrix | None = None  # the old columns' Gram matrix
        if last is not None:
            shared = places[self._old]
            lines[self._old] = last.matrix.T[shared]
            if "_unit_gram" in vars(last) and self._old.size > self._new.size:
                self._known = last._unit_gram[np.ix_(shared, shared)]
        super().__init__(lines.T)

    @cached_property
    def _unit_gram(self) -> Matrix:
        if self._known is None:
            return self.matrix.T @ self.matrix
        gram, border = np.empty((self.shape[1],) * 2), self.matrix.T[self._new] @ self.matrix
        gram[np.ix_(self._old, self._old)], self._known = self._known, None
        gram[self._new], gram[:, self._new] = border, border.T
        return gram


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
