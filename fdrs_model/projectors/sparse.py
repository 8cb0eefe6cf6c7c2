"""The sparse LDLᵀ of the KKT matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Matrix, Vector
from fdrs_model.linear.deadline import has_time
from fdrs_model.linear.ldl import SparseLDL
from fdrs_model.linear.memory import BYTES_PER_ENTRY, memory_budget
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost, Projector, Saddle, Singular, System, regularization_of


def listed_entries(system: System) -> float:
    """The nonzeros of the system as one sparse matrix; infinite if it cannot be one."""
    entries = sum(block.entries() if block.explicit else np.inf for block in system.blocks)
    entries += sum(form.matrix.size for form in system.forms)
    return entries if 4 * BYTES_PER_ENTRY * entries <= memory_budget() else np.inf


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
        return SparseLDL(self._upper, self.system.width)

    @cached_property
    def _form_diagonal(self) -> Vector | float:
        return self.system.sparse_forms.diagonal() if self.system.forms else 0.0

    def cost(self) -> Cost | None:
        if (entries := listed_entries(self.system)) == np.inf:
            return None
        if "_ldl" not in vars(self) and not has_time(price(listed=entries)):
            return None
        if not self._ldl.fits:
            return None
        ldl = self._ldl
        return Cost(
            price(300, 100 * self._upper.nnz),
            price(calls=40) + ldl.factor_cost,
            price(calls=8) + ldl.solve_cost,
        )

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self.regularization = regularization_of(weights)
        values = self._values = self._upper.data.copy()
        values[self._diagonal_cells] = np.concatenate(
            [diagonal + self._form_diagonal, -self.regularization]
        )
        if not self._ldl.factorize(values):
            raise Singular

    def multipliers(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        solution = self._ldl.solve(self._values, np.concatenate([rhs, target]))
        return solution[: rhs.size], solution[rhs.size :]

    def responses(self, rows: Indices, targets: Matrix) -> Matrix:
        """Right after `factorize`: the multipliers of some rows, for columns of their targets."""
        return self._ldl.times_inverse(self.system.width + rows, targets)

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
