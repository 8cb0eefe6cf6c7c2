"""A block's matrix as a linear map that holds it only during a pass."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Matrix, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Unsliced
from fdrs_model.linear.dense import Dense, Kronecker
from fdrs_model.linear.sparse import Sparse

_present = threading.local()


def as_floats(chunk: Any) -> Any:
    """A chunk as a float64 array or CSR matrix, uncopied if it is one."""
    if not hasattr(chunk, "tocsr"):
        return np.asarray(chunk, dtype=float)
    matrix = sp.csr_array(chunk.tocsr(), dtype=float)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


@contextmanager
def filled(matrices: list[Any]) -> Iterator[None]:
    """Give the slots their matrices, in this thread."""
    _present.matrices = [as_floats(matrix) for matrix in matrices]
    _present.maps = {}
    try:
        yield
    finally:
        del _present.matrices, _present.maps


class Slot(Unsliced):
    """Matrix `index` of a block, applied to `count` columns.

    Dask owns the matrix, and may spill it or drop it between passes, so nothing here refers to it.
    """

    def __init__(self, index: int, count: int) -> None:
        self.index, self.count = index, count
        height, width = self._matrix.shape
        self.shape = (height * count, width * count)
        self._entries = int(self._matrix.size) * count
        self._cost = self._single.cost() * count**0.5  # the columns share one reading of it

    @property
    def _matrix(self) -> Any:
        return _present.matrices[self.index]

    @property
    def _single(self) -> LinearMap:
        return Sparse(self._matrix) if sp.issparse(self._matrix) else Dense(self._matrix)

    @property
    def _map(self) -> LinearMap:
        if self.count == 1:
            return self._single
        if self not in _present.maps:
            matrix = self._matrix
            _present.maps[self] = (
                Sparse(sp.csr_array(sp.kron(sp.eye_array(self.count), matrix, format="csr")))
                if sp.issparse(matrix)
                else Kronecker(matrix, self.count, False)
            )
        return _present.maps[self]

    def _product(self, matrix: Any, x: Vector) -> Vector:
        if self.count == 1:
            return matrix @ x
        return (matrix @ x.reshape(self.count, -1).T).ravel(order="F")

    def apply(self, x: Vector) -> Vector:
        return self._product(self._matrix, x)

    def adjoint(self, y: Vector) -> Vector:
        return self._product(self._matrix.T, y)

    def squares(self, w: Vector) -> Vector:
        return self._map.squares(w)

    def squares_adjoint(self, w: Vector) -> Vector:
        return self._map.squares_adjoint(w)

    def entries(self) -> int:
        return self._entries

    def cost(self) -> float:
        return self._cost

    def to_dense(self) -> Matrix:
        return self._map.to_dense()

    def to_sparse(self) -> sp.csr_array:
        return self._map.to_sparse()

    def rows(self, indices: Indices) -> LinearMap:
        return self._map.rows(indices)

    def gram(self, weights: Vector) -> Matrix:
        return self._map.gram(weights)
