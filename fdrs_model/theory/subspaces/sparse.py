"""Sparse equalities, through an LDLᵀ factorization."""

from functools import cached_property
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.sparse import scale_rows
from fdrs_model.theory.subspaces.iterative import IterativeEqualities

SHIFT = 1e-10  # keeps the pivots of dependent rows off zero; refinement removes its bias
MOST_REFINEMENTS = 200  # one for each singular value below √SHIFT, of which there are few


def saddle_matrix(matrix: sp.csr_array) -> sp.csc_array:
    """[[I, Aᵀ], [A, −SHIFT · I]], which has an LDLᵀ factorization in any order."""
    height, width = matrix.shape
    blocks = [[sp.eye_array(width), matrix.T], [matrix, -SHIFT * sp.eye_array(height)]]
    return sp.csc_array(sp.block_array(blocks))


class SparseEqualities(IterativeEqualities):
    """{u : Au = b}. Conjugate gradients refines the factorization's answer, in a step or two."""

    name = "sparse LDLᵀ"
    step_limit = MOST_REFINEMENTS

    @cached_property
    def _factors(self) -> Any:
        return qdldl.Solver(saddle_matrix(scale_rows(self.map.to_sparse(), self.scales)))

    def solve_rows(self, r: Vector) -> Vector:
        return -self._factors.solve(np.concatenate([np.zeros(self.size), r]))[self.size :]

    def solve_columns(self, r: Vector) -> Vector:
        padded = np.concatenate([r, np.zeros(self.scales.size)])
        return self._factors.solve(padded)[: self.size] / SHIFT

    def __getstate__(self) -> dict[str, Any]:
        """Without the factors, which do not pickle and are rebuilt on demand."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}
