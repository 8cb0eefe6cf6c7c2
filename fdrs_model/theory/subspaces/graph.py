"""The graph {(x, y) : y = Bx + b, Ex = e}, which ties copies to the variables."""

import numpy as np
import scipy.linalg

from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product, Sum, stack
from fdrs_model.linear.selection import Selection
from fdrs_model.theory.subspaces.base import Constrained
from fdrs_model.theory.subspaces.dense import DenseEqualities
from fdrs_model.theory.subspaces.equalities import DENSE, MOST_CELLS, equalities, suits_dense

SMALL_SIDE = 200  # a Gram matrix this small is cheap however sparse B is
REFINE_ABOVE = 1e4  # of ‖B‖², the Gram matrix's condition: beyond it one solve loses four digits
GRAM_LIMIT = 1e9  # of ‖B‖²: beyond it one refinement no longer restores them


def graph(B: LinearMap, b: Vector, E: LinearMap | None, e: Vector | None) -> Constrained:
    """The graph as the equalities Bx − y = −b, then Ex = e: multipliers come in that order."""
    height, width = B.shape
    side = min(height, width)
    dense = side <= SMALL_SIDE or B.entries() >= DENSE * height * width
    if B.explicit and dense and side**2 <= MOST_CELLS and (E is None or suits_dense(E)):
        gram = B.gram(np.ones(height)) if height >= width else B.outer_gram(np.ones(width))
        if np.trace(gram) <= GRAM_LIMIT:
            rows = np.zeros((0, width)) if E is None else E.to_dense()
            return GramGraph(B, b, gram, DenseEqualities(rows, np.zeros(0) if e is None else e))
    x = Selection(np.arange(width), None, width + height)
    minus_y = Selection(width + np.arange(height), -np.ones(height), width + height)
    ties = Sum([Product(B, x), minus_y])
    if E is None or e is None:
        return equalities(ties, -b)
    return equalities(stack([ties, Product(E, x)]), np.concatenate([-b, e]))


class GramGraph(Constrained):
    """The graph, by a Cholesky factorization of I + BᵀB or I + BBᵀ, whichever is smaller."""

    def __init__(self, B: LinearMap, b: Vector, gram: Matrix, on_x: DenseEqualities) -> None:
        self.B, self.on_x = B, on_x
        self.height, self.width = B.shape
        self.size = self.width + self.height
        self.name = f"Cholesky of a {len(gram)}×{len(gram)} Gram matrix"
        self._factor = scipy.linalg.cho_factor(gram + np.eye(len(gram)))
        self._refine = bool(np.trace(gram) > REFINE_ABOVE)

        # The Schur complement of the equalities, whose basis has no redundant rows.
        basis = on_x.basis
        solved = np.array([self._solve(row) for row in basis]).reshape(basis.shape)
        self._correction = np.linalg.solve(solved @ basis.T, solved)

        self.anchor = np.concatenate([on_x.anchor, B.apply(on_x.anchor) + b])
        if on_x.contradiction is not None:
            self.contradiction = np.concatenate([np.zeros(self.height), on_x.contradiction])

    def _solve(self, r: Vector) -> Vector:
        """(I + BᵀB)⁻¹ r."""
        if self.height >= self.width:
            return scipy.linalg.cho_solve(self._factor, r, check_finite=False)
        inner = scipy.linalg.cho_solve(self._factor, self.B.apply(r), check_finite=False)
        return r - self.B.adjoint(inner)

    def _tangent_once(self, d: Vector) -> Vector:
        x = self._solve(d[: self.width] + self.B.adjoint(d[self.width :]))
        x = self.on_x.tangent(x - (self.on_x.basis @ x) @ self._correction)
        return np.concatenate([x, self.B.apply(x)])

    def tangent(self, d: Vector) -> Vector:
        point = self._tangent_once(d)
        return point + self._tangent_once(d - point) if self._refine else point

    def multiplier(self, normal: Vector) -> Vector:
        ties = -normal[self.width :]
        rest = normal[: self.width] - self.B.adjoint(ties)
        return np.concatenate([ties, self.on_x.multiplier(rest)])
