"""LDLᵀ of sparse quasi-definite matrices that share one pattern."""

import numpy as np
import qdldl
import scipy.sparse as sp

from fdrs_model.linear.arrays import Vector, unit_vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.fill import Fill, estimate_fill
from fdrs_model.linear.prices import price

HARMLESS = 1000  # even a full factor of this many rows is quick, so no estimate is needed


class SparseLDL:
    """`upper` is the upper triangle of one such matrix, with every diagonal entry stored."""

    def __init__(self, upper: sp.csc_array) -> None:
        self._upper = upper.copy()
        self._solver: qdldl.Solver | None = None
        self._values: Vector | None = None
        self._last_unit: Vector | None = None
        self._last_pivot = 0.0  # its reciprocal
        self._fill = Fill(0.0, 0.0, loose=True)
        if upper.shape[0] > HARMLESS:
            pattern = abs(upper)
            self._fill = estimate_fill(pattern + pattern.T)
        # A bound is only given where it is cheap, so the factor itself can say.
        if self._fill.loose and self.fits and self.factorize(upper.data):
            assert self._solver is not None
            counts = np.diff(sp.csc_array(self._solver.factors()[0]).indptr).astype(float)
            self._fill = Fill(float(counts.sum()), float(counts @ counts))

    @property
    def fits(self) -> bool:
        return self._fill.fits

    @property
    def factor_cost(self) -> float:
        return price(
            entries=10 * (self._upper.nnz + self._fill.entries), scalar_flops=self._fill.flops
        )

    @property
    def solve_cost(self) -> float:
        return price(entries=1.5 * self._fill.entries + 6 * self._upper.shape[0])

    def factorize(self, values: Vector) -> bool:
        """Factorize the matrix with these stored entries. False if a pivot was zero."""
        heed()
        self._upper.data = self._values = values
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

    def solve(self, values: Vector, rhs: Vector) -> Vector:
        """With the matrix of these entries, which is factorized anew if another was in between."""
        if values is not self._values:
            self.factorize(values)
        assert self._solver is not None
        return self._solver.solve(rhs)
