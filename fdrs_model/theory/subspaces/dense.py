"""Few or dense equalities, through an orthonormal basis of their rows."""

import numpy as np

from fdrs_model.linear.arrays import Matrix, Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE
from fdrs_model.theory.subspaces.base import Constrained
from fdrs_model.theory.subspaces.rows import contradiction, row_scales


class DenseEqualities(Constrained):
    """{u : Au = b} by a singular value decomposition, which drops redundant rows."""

    def __init__(self, matrix: Matrix, rhs: Vector) -> None:
        self.size = matrix.shape[1]
        scales = row_scales(np.einsum("ij,ij->i", matrix, matrix))
        left, values, right = np.linalg.svd(scales[:, None] * matrix, full_matrices=False)
        rank = int(np.count_nonzero(values > NEGLIGIBLE * largest(values)))
        left, values, self.basis = left[:, :rank], values[:rank], right[:rank]
        self.name = f"orthonormal basis of rank {rank}"
        self._to_multiplier = scales[:, None] * left / values

        rhs = scales * rhs
        self.anchor = (rhs @ left / values) @ self.basis
        misfit = rhs - left @ (rhs @ left)
        misfit -= left @ (misfit @ left)  # the first pass leaves rounding of the size of rhs
        self.contradiction = contradiction(misfit, rhs, self.anchor, scales)

    def tangent(self, d: Vector) -> Vector:
        return d - (self.basis @ d) @ self.basis

    def multiplier(self, normal: Vector) -> Vector:
        return self._to_multiplier @ (self.basis @ normal)
