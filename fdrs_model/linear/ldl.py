"""LDLᵀ of sparse quasi-definite matrices that share one pattern."""

import numpy as np
import qdldl
import scipy.sparse as sp

from fdrs_model.core import native
from fdrs_model.linear.arrays import Indices, Matrix, Vector, unit_vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.fill import ORDERING_BYTES, Fill, estimate_fill
from fdrs_model.linear.memory import BYTES_PER_ENTRY, most_entries, require
from fdrs_model.linear.prices import price
from fdrs_model.linear.threads import blas_threads

HARMLESS = 1000  # even a full factor of this many rows is quick, so no estimate is needed
THREADED = 2e5  # flops in blocks; a smaller factor has no product that BLAS would share out


class SparseLDL:
    """By the core's dense blocks, or by columns where that is not built.

    `upper` is the upper triangle of one such matrix, with every diagonal entry stored. Its first
    `positive` rows have positive pivots.
    """

    def __init__(self, upper: sp.csc_array, positive: int) -> None:
        self._values: Vector | None = None
        self.pauses = native is not None  # within a factorization, for the time limit and Ctrl-C
        size = upper.shape[0]
        if native is None:
            self._factor = ByColumns(upper)
            fill = self._factor.expected_fill()
            self.fits, entries, thin, self._blocked = fill.fits, fill.entries, fill.flops, 0.0
        else:
            columns = np.repeat(np.arange(size, dtype=np.int32), np.diff(upper.indptr))
            self._factor = native.SparseFactor(
                size, positive, upper.indices, columns, most_entries()
            )
            self.fits, entries, thin, self._blocked = self._factor.counts()
        passes = (10 if native is None else 3) * (upper.nnz + entries)
        self.factor_cost = price(entries=passes, scalar_flops=thin, blocked_flops=self._blocked)
        self.solve_cost = price(entries=1.5 * entries + 6 * size)

    def factorize(self, values: Vector) -> bool:
        """Factorize the matrix with these stored entries. False if a pivot was zero."""
        heed()
        if self._blocked > THREADED:
            blas_threads.hold_scipy()
        self._values = None  # an interrupt may leave half a factor
        succeeded = self._factor.factorize(values)
        self._values = values
        return succeeded

    def solve(self, values: Vector, rhs: Vector) -> Vector:
        """With the matrix of these entries, which is factorized anew if another was in between."""
        if values is not self._values:
            self.factorize(values)
        return self._factor.solve(rhs)

    def times_inverse(self, nodes: Indices, columns: Matrix) -> Matrix:
        """The block on these nodes of the last matrix's inverse, times `columns`."""
        return self._factor.times_inverse(nodes, columns)

    def pivots(self) -> Vector:
        """D of the last matrix, in the order of elimination."""
        return self._factor.pivots()

    def unit_upper(self) -> sp.csr_array:
        """U with UᵀDU = the last matrix. It is triangular in the order of elimination."""
        values, nodes, starts = self._factor.lower()
        return sp.csr_array((values[: starts[-1]], nodes[: starts[-1]], starts))


class ByColumns:
    """qdldl, which finds its own order."""

    def __init__(self, upper: sp.csc_array) -> None:
        self._upper = upper.copy()
        self._solver: qdldl.Solver | None = None
        self._last_unit: Vector | None = None
        self._last_pivot = 0.0  # its reciprocal
        self._entries = 0.0  # of the factor, as far as they are known

    def expected_fill(self) -> Fill:
        if self._upper.shape[0] <= HARMLESS:
            return Fill(0.0, 0.0)
        pattern = abs(self._upper)
        fill = estimate_fill(pattern + pattern.T)
        self._entries = fill.entries
        heed()
        # A bound is only given where it is cheap, so the factor itself can say.
        if not (fill.loose and fill.fits and self.factorize(self._upper.data)):
            return fill
        lower, _, order = self._factors()
        counts = np.diff(sp.csc_array(lower).indptr).astype(float)
        self._entries = float(counts.sum())
        return Fill(self._entries, float(counts @ counts), np.asarray(order, np.intp))

    def _require_room(self) -> None:
        """qdldl does not test what it allocates, and crashes. The estimate may be half too low."""
        needed = 2 * BYTES_PER_ENTRY * self._entries + ORDERING_BYTES * self._upper.nnz
        require(needed, "A sparse factor")

    def _factors(self) -> tuple[sp.csc_matrix, Vector, Indices]:
        assert self._solver is not None
        return self._solver.factors()

    def pivots(self) -> Vector:
        return self._factors()[1]

    def lower(self) -> tuple[Vector, Indices, Indices]:
        strict, _, order = self._factors()
        unit = sp.csc_array(sp.csr_array(strict + sp.eye_array(len(order)))[np.argsort(order)])
        return unit.data, unit.indices, unit.indptr

    def factorize(self, values: Vector) -> bool:
        self._upper.data = values
        try:
            if self._solver is None:
                self._require_room()
                self._solver = qdldl.Solver(self._upper, upper=True)
                return True
            # An update stops silently at a zero pivot, and keeps the rest of the old factor.
            self._solver.update(self._upper, upper=True)
            if self._last_unit is not None:
                # The last pivot shows whether it got there, sooner than a copy of the factor does.
                before, self._last_pivot = (
                    self._last_pivot,
                    self._last_unit @ self._solver.solve(self._last_unit),
                )
                if self._last_pivot != before and np.isfinite(self._last_pivot):
                    return True
            _, pivots, order = self._factors()
            self._last_unit = unit_vector(pivots.size, order[-1])
            self._last_pivot = self._last_unit @ self._solver.solve(self._last_unit)
            return bool(pivots.all())
        except RuntimeError:
            return False

    def solve(self, rhs: Vector) -> Vector:
        assert self._solver is not None
        return self._solver.solve(rhs)

    def times_inverse(self, nodes: Indices, columns: Matrix) -> Matrix:
        found, rhs = np.empty(columns.shape), np.zeros(self._upper.shape[0])
        for k, column in enumerate(columns.T):
            rhs[nodes] = column
            found[:, k] = self.solve(rhs)[nodes]
        return found
