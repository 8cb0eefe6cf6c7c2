"""Sparse factorizations: of the normal equations where rows are short, else of the KKT matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from fdrs_model.linear.arrays import Indices, Matrix, Vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.fill import BYTES_PER_ENTRY, memory_budget
from fdrs_model.linear.ldl import SparseLDL
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost, Primal, Projector, Saddle, Singular, System, give_of

WIDEST_BAND = 24  # beyond this a general sparse factor is usually smaller
MOST_PAIRS = 2e6  # products of two entries of a row; listing many more takes too much memory


def listed_entries(system: System) -> float:
    """The nonzeros of the system as one sparse matrix; infinite if it cannot be one."""
    entries = sum(block.entries() if block.explicit else np.inf for block in system.blocks)
    entries += sum(form.matrix.size for form in system.forms)
    return entries if 4 * BYTES_PER_ENTRY * entries <= memory_budget() else np.inf


class Banded(Primal):
    name = "banded Cholesky"

    @cached_property
    def _width(self) -> int:
        rows, forms = self.system.sparse_rows, self.system.sparse_forms.tocoo()
        starts = rows.indptr[:-1][np.diff(rows.indptr) > 0]
        reach = np.zeros(1, dtype=int)
        if starts.size:
            reach = np.maximum.reduceat(rows.indices, starts) - np.minimum.reduceat(
                rows.indices, starts
            )
        return int(max(reach.max(), np.abs(forms.row - forms.col).max(initial=0)))

    def cost(self) -> Cost | None:
        n = self.system.width
        if (
            listed_entries(self.system) > WIDEST_BAND * (self.system.height + n)
            or self._width > WIDEST_BAND
        ):
            return None
        cells = n * (self._width + 1)
        return Cost(
            price(100, 30 * cells),
            price(30, cells * (10 + self._width) + 3 * self._pair_count),
            price(entries=15 * n + cells) + self.products(),
        )

    @cached_property
    def _pair_count(self) -> float:
        lengths = np.diff(self.system.sparse_rows.indptr).astype(float)
        return float(lengths @ (lengths + 1)) / 2

    @cached_property
    def _pairs(self) -> sp.csc_array:
        """The map from the rows' weights to the cells of the band."""
        rows, height = self.system.sparse_rows, self._width + 1
        owner = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        partners = rows.indptr[1:][owner] - np.arange(rows.nnz)
        first = np.repeat(np.arange(rows.nnz), partners)
        second = first + np.arange(first.size) - np.repeat(np.cumsum(partners) - partners, partners)
        a, b = rows.indices[first].astype(np.intp), rows.indices[second]
        starts = np.concatenate([[0], np.cumsum(partners)])[rows.indptr]
        parts = (
            rows.data[first] * rows.data[second],
            np.minimum(a, b) * height + np.abs(a - b),
            starts,
        )
        return sp.csc_array(parts, (height * self.system.width, rows.shape[0]))

    def _band(self, weights: Vector) -> Matrix:
        if self._pair_count <= MOST_PAIRS + 3 * self.system.sparse_rows.nnz:
            return (self._pairs @ weights).reshape(-1, self._width + 1).T
        rows, n = self.system.sparse_rows, self.system.width
        gram = rows.T @ (sp.diags_array(weights) @ rows)
        band = np.zeros((self._width + 1, n), order="F")
        for k in range(self._width + 1):
            band[k, : n - k] = gram.diagonal(k)
        return band

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self.weights = weights
        band = self._band(weights)
        band[0] += diagonal
        for k in range(self._width + 1 if self.system.forms else 0):
            band[k, : diagonal.size - k] += self.system.sparse_forms.diagonal(k)
        self._factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise Singular

    def inverse(self, rhs: Vector, guess: Vector | None) -> Vector:
        return lapack.dpbtrs(self._factor, rhs, lower=1)[0]


class KKT(Saddle):
    """LDLᵀ of the quasi-definite [[D + forms, Bᵀ], [B, −1/W]]."""

    name = "sparse LDL"

    @cached_property
    def _upper(self) -> sp.csc_array:
        """The upper triangle, for unit weights."""
        system = self.system
        rows, n, m = system.sparse_rows.sorted_indices(), system.width, system.height
        top = (
            sp.csc_array(sp.eye_array(n) + sp.triu(system.sparse_forms, 1))
            if system.forms
            else sp.csc_array(sp.eye_array(n))
        )
        top.sort_indices()
        top.data[top.indptr[1:] - 1] += self._form_diagonal
        ends = rows.indptr[1:]
        data = np.concatenate([top.data, np.insert(rows.data, ends, -1.0)])
        indices = np.concatenate([top.indices, np.insert(rows.indices, ends, n + np.arange(m))])
        starts = np.concatenate([top.indptr, top.nnz + ends + np.arange(1, m + 1)])
        return sp.csc_array((data, indices, starts), (n + m, n + m))

    @cached_property
    def _diagonal_cells(self) -> Indices:
        return self._upper.indptr[1:] - 1

    @cached_property
    def _ldl(self) -> SparseLDL:
        return SparseLDL(self._upper)

    @cached_property
    def _form_diagonal(self) -> Vector | float:
        return self.system.sparse_forms.diagonal() if self.system.forms else 0.0

    def cost(self) -> Cost | None:
        if (entries := listed_entries(self.system)) == np.inf:
            return None
        if "_ldl" not in vars(self):
            heed(price(listed=entries))  # the search for an order cannot be interrupted
        if not self._ldl.fits:
            return None
        ldl = self._ldl
        return Cost(
            price(300, 100 * self._upper.nnz),
            price(calls=40) + ldl.factor_cost,
            price(calls=8) + ldl.solve_cost,
        )

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self.give = give_of(weights)
        values = self._values = self._upper.data.copy()
        values[self._diagonal_cells] = np.concatenate([diagonal + self._form_diagonal, -self.give])
        if not self._ldl.factorize(values):
            raise Singular

    def multipliers(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        solution = self._ldl.solve(self._values, np.concatenate([rhs, target]))
        return solution[: rhs.size], solution[rhs.size :]

    @cached_property
    def _row_cells(self) -> Indices:
        is_row = np.arange(self._upper.nnz) >= self._upper.indptr[self.system.width]
        is_row[self._diagonal_cells] = False
        return np.flatnonzero(is_row)

    def revalued(self, system: System) -> Projector:
        rows = system.sparse_rows
        other, cells = KKT(system), self._row_cells
        other._upper, other._ldl, other._row_cells = self._upper.copy(), self._ldl, cells
        other._form_diagonal = self._form_diagonal
        other._upper.data[cells] = (rows if rows.has_sorted_indices else rows.sorted_indices()).data
        return other
