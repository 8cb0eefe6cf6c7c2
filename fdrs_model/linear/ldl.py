"""LDLᵀ of sparse quasi-definite matrices that share one pattern."""

from functools import cached_property

import numpy as np
import qdldl
import scipy.sparse as sp

from fdrs_model.linear.arrays import Vector, unit_vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.fill import Fill, estimate_fill
from fdrs_model.linear.multifrontal import Multifrontal
from fdrs_model.linear.prices import price

HARMLESS = 1000  # even a full factor of this many rows is quick, so no estimate is needed
FACTORS = 12  # that a pattern usually gets, between FDRS and the finish


class SparseLDL:
    """By columns or by dense blocks, whichever is the cheaper.

    `upper` is the upper triangle of one such matrix, with every diagonal entry stored.
    """

    def __init__(self, upper: sp.csc_array) -> None:
        self._upper, self._by_columns = upper, ByColumns(upper)
        self._values: Vector | None = None
        size, fill = upper.shape[0], Fill(0.0, 0.0)
        if size > HARMLESS:
            pattern = abs(upper)
            fill = estimate_fill(pattern + pattern.T)
        # A bound is only given where it is cheap, so the factor itself can say.
        if fill.loose and fill.fits:
            heed()
            fill = self._by_columns.fill() if self._by_columns.factorize(upper.data) else fill
        self._fill, self.fits = fill, fill.fits

        entries = 10 * (upper.nnz + fill.entries)
        scalar = price(entries=entries, scalar_flops=fill.flops)
        blocked = price(entries=entries + 100 * size, blocked_flops=fill.flops)
        analysis = price(size, 5 * fill.entries, numba_loads=1)
        self.is_blocked = not fill.loose and FACTORS * (scalar - blocked) > analysis
        self.setup_cost, self.factor_cost = (
            (analysis, blocked) if self.is_blocked else (0.0, scalar)
        )
        self.solve_cost = price(entries=1.5 * fill.entries + 6 * size)
        if self.is_blocked:
            del self._by_columns

    @cached_property
    def _factor(self) -> "ByColumns | Multifrontal":
        if not self.is_blocked:
            return self._by_columns
        assert self._fill.order is not None
        heed(self.setup_cost)
        return Multifrontal(self._upper, self._fill.order)

    def factorize(self, values: Vector) -> bool:
        """Factorize the matrix with these stored entries. False if a pivot was zero."""
        heed()
        self._values = None  # an interrupt may leave half a factor
        succeeded = self._factor.factorize(values)
        self._values = values
        return succeeded

    def solve(self, values: Vector, rhs: Vector) -> Vector:
        """With the matrix of these entries, which is factorized anew if another was in between."""
        if values is not self._values:
            self.factorize(values)
        return self._factor.solve(rhs)


class ByColumns:
    """qdldl, which finds its own order."""

    def __init__(self, upper: sp.csc_array) -> None:
        self._upper = upper.copy()
        self._solver: qdldl.Solver | None = None
        self._last_unit: Vector | None = None
        self._last_pivot = 0.0  # its reciprocal

    def fill(self) -> Fill:
        assert self._solver is not None
        lower, _, order = self._solver.factors()
        counts = np.diff(sp.csc_array(lower).indptr).astype(float)
        return Fill(float(counts.sum()), float(counts @ counts), np.asarray(order, np.intp))

    def factorize(self, values: Vector) -> bool:
        self._upper.data = values
        try:
            if self._solver is None:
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
            _, pivots, order = self._solver.factors()
            self._last_unit = unit_vector(pivots.size, order[-1])
            self._last_pivot = self._last_unit @ self._solver.solve(self._last_unit)
            return bool(pivots.all())
        except RuntimeError:
            return False

    def solve(self, rhs: Vector) -> Vector:
        assert self._solver is not None
        return self._solver.solve(rhs)
