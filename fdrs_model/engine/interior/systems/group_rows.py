"""The rows that weights of rank one add: each group's own rows, summed with changing factors."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.accumulation import add_products
from fdrs_model.linear.arrays import Indices, Matrix
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.gram import gram_of
from fdrs_model.linear.sparse import SMALL, Sparse
from fdrs_model.projectors.base import FEW_ROWS

FEW_GROUPS = 3  # so many are summed by products with the whole map, which is then never listed
WRITTEN_SIDE = 4  # semidefinite blocks this small are quicker all at once, written out as groups


class GroupRows:
    def __init__(self, linear: LinearMap, size: int) -> None:
        self.map, self.size, self.count = linear, size, linear.shape[0] // size

    @cached_property
    def _spread(self) -> tuple[sp.csc_array, Indices, Indices]:
        """The map from the rows' factors to the sums' entries, and those entries' pattern."""
        matrix, width = self.map.to_sparse(), self.map.shape[1]
        owners = np.repeat(np.arange(matrix.shape[0]) // self.size, np.diff(matrix.indptr))
        cells, which = np.unique(owners * width + matrix.indices, return_inverse=True)
        spread = sp.csc_array((matrix.data, which, matrix.indptr), (cells.size, matrix.shape[0]))
        return spread, cells % width, np.bincount(cells // width, minlength=self.count)

    @cached_property
    def _block(self) -> Matrix | None:
        """The map as one dense matrix a group, if it is about that full."""
        height, width = self.map.shape
        if height * width > 4 * self.map.entries() + SMALL or self._is_few():
            return None
        return self.map.to_dense().reshape(self.count, self.size, width)

    def _is_few(self) -> bool:
        return self.count <= FEW_GROUPS and self.size > FEW_ROWS

    def entries(self) -> float:
        """Of the sums for one vector of factors, at most."""
        return min(self.map.entries(), self.count * int(self.map.touched().sum()))

    def listed(self, factors: Matrix) -> Sparse:
        """With the same pattern whatever the factors are."""
        if self._is_few():
            columns = np.flatnonzero(self.map.touched())
            data, counts = (
                self.dense(factors)[:, columns].ravel(),
                np.full(self.count, columns.size),
            )
            columns = np.tile(columns, self.count)
        else:
            spread, columns, counts = self._spread
            data = (spread @ factors.T).T.ravel()
        starts = np.concatenate([[0], np.cumsum(np.tile(counts, len(factors)))])
        parts = data, np.tile(columns, len(factors)), starts
        return Sparse(sp.csr_array(parts, (starts.size - 1, self.map.shape[1])))

    def dense(self, factors: Matrix) -> Matrix:
        if self._block is not None:
            by_group = factors.reshape(len(factors), self.count, self.size).transpose(1, 0, 2)
            return (by_group @ self._block).reshape(-1, self.map.shape[1])
        rows = np.arange(factors.shape[1])
        if self._is_few():
            parts = (
                f * (rows // self.size == group) for f in factors for group in range(self.count)
            )
            return np.array([self.map.adjoint(part) for part in parts])
        starts = np.arange(0, factors.size + 1, self.size)
        cells = factors.ravel(), np.tile(rows, len(factors)), starts
        return self.map.combined(sp.csr_array(cells, (starts.size - 1, rows.size)))

    def add_gram(self, total: Matrix, factors: Matrix, sign: float) -> None:
        are_full = self.count * self.map.shape[1] <= 4 * self.map.entries()
        if self._is_few():
            sums = self.dense(factors)
            add_products(total, sums, sign * sums)
        elif self._block is not None or (are_full and len(factors) == 1):
            sums = self.dense(factors)
            total += sign * gram_of(sums)
        else:
            total += sign * self.listed(factors).gram(np.ones(len(factors) * self.count))
