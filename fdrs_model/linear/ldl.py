"""LDLᵀ of sparse quasi-definite matrices that share one pattern."""

import copy

import numpy as np
import qdldl
import scipy.sparse as sp

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.fill import Fill, estimate_fill

HARMLESS = 1200  # even a full factor of this many rows is quick, so no estimate is needed
SCALAR_FLOP = 0.5  # nanoseconds for a multiply-add in qdldl


class SparseLDL:
    """`upper` is the upper triangle, with every diagonal entry stored."""

    def __init__(self, upper: sp.csc_array) -> None:
        self._upper = upper.copy()
        self._solver: qdldl.Solver | None = None
        size = upper.shape[0]
        self._fill = Fill(3.0 * upper.nnz, 9.0 * upper.nnz**2 / size)
        if size > HARMLESS:
            pattern = abs(upper)
            self._fill = estimate_fill(pattern + pattern.T)

    def twin(self) -> "SparseLDL":
        other = copy.copy(self)
        other._upper, other._solver = self._upper.copy(), None
        return other

    @property
    def fits(self) -> bool:
        return self._fill.fits

    @property
    def factor_cost(self) -> float:
        return SCALAR_FLOP * self._fill.flops + 20.0 * self._upper.nnz

    @property
    def solve_cost(self) -> float:
        return 1.5 * self._fill.entries + 6.0 * self._upper.shape[0]

    def factorize(self, values: Vector) -> bool:
        """Factorize the matrix with these stored entries. False if a pivot was zero."""
        self._upper.data = values
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
                self._measure()
            else:
                self._solver.update(self._upper, upper=True)
        except RuntimeError:
            return False
        return True

    def _measure(self) -> None:
        """Replace an estimate, which may be a loose bound, by the real fill."""
        assert self._solver is not None
        if self._fill.counts is None:
            counts = np.diff(sp.csc_array(self._solver.factors()[0]).indptr).astype(float)
            self._fill = Fill(float(counts.sum()), float(counts @ counts))

    def solve(self, rhs: Vector) -> Vector:
        assert self._solver is not None
        return self._solver.solve(rhs)
