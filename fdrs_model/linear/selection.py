"""Maps with one entry a row: the identity, diagonals, slices and broadcasts."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector, as_slice, is_uniform, lean
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.prices import price

FEW = 2000  # entries, which are added up sooner than an order is inverted


class Selection(LinearMap):
    """Row i is scales[i] · x[indices[i]]. No scales means ones."""

    def __init__(self, indices: Indices, scales: Vector | None, width: int) -> None:
        self.indices = indices
        self.unit = scales is None or (is_uniform(scales) and (scales[:1] == 1).all())
        self.scales = lean(np.ones(indices.size) if scales is None else scales)
        self.shape = (indices.size, width)
        self.key = as_slice(indices)

    @cached_property
    def distinct(self) -> bool:
        return isinstance(self.key, slice) or int(self.touched().sum()) == self.indices.size

    @cached_property
    def invertible(self) -> bool:
        """Whether the rows determine the entries that they read, one each."""
        return self.distinct and bool(self.unit or self.scales.all())

    @cached_property
    def whole(self) -> bool:
        """Whether it reads every entry, in order."""
        return isinstance(self.key, slice) and self.shape[0] == self.shape[1]

    def apply(self, x: Vector) -> Vector:
        return x[self.key] if self.unit else self.scales * x[self.key]

    def adjoint(self, y: Vector) -> Vector:
        return self._scatter(y if self.unit else self.scales * y)

    def add_adjoint(self, y: Vector, total: Vector) -> None:
        if isinstance(self.key, slice):
            total[self.key] += y if self.unit else self.scales * y
        else:
            total += self.adjoint(y)

    def assign(self, x: Vector, image: Vector) -> None:
        """Change x so that it maps to `image`."""
        x[self.key] = image if self.unit else image / self.scales

    @cached_property
    def _inverse(self) -> Indices:
        """Of a permutation, such as an image in C order. Gathering is the quicker way."""
        inverse = np.empty_like(self.indices)
        inverse[self.indices] = np.arange(inverse.size)
        return inverse

    def _scatter(self, values: Vector) -> Vector:
        if self.whole:
            return values
        if self.shape[0] == self.shape[1] > FEW and self.distinct:
            return values[self._inverse]
        if not isinstance(self.key, slice):
            return np.bincount(self.indices, values, self.shape[1])
        total = np.zeros(self.shape[1])
        total[self.key] = values
        return total

    def squares(self, w: Vector) -> Vector:
        return w[self.key] if self.unit else self.scales**2 * w[self.key]

    def squares_adjoint(self, w: Vector) -> Vector:
        return self._scatter(w if self.unit else self.scales**2 * w)

    def entries(self) -> int:
        return self.shape[0]

    def cost(self) -> float:
        return price(2, 0.7 * self.shape[0])

    def touched(self) -> Mask:
        mask = np.zeros(self.shape[1], dtype=bool)
        mask[self.key] = True
        return mask

    def to_dense(self) -> Matrix:
        dense = np.zeros(self.shape)
        dense[np.arange(self.shape[0]), self.indices] = self.scales
        return dense

    def to_sparse(self) -> sp.csr_array:
        starts = np.arange(self.shape[0] + 1)
        return sp.csr_array((self.scales, self.indices, starts), self.shape, copy=True)

    def rows(self, indices: Indices) -> "Selection":
        return Selection(self.indices[indices], self.scales[indices], self.shape[1])

    def columns(self, indices: Indices) -> "Selection":
        place = np.full(self.shape[1], -1)
        place[indices] = np.arange(indices.size)
        moved = place[self.indices]
        return Selection(np.maximum(moved, 0), self.scales * (moved >= 0), indices.size)

    def gram(self, weights: Vector) -> Matrix:
        return np.diag(self.squares_adjoint(weights))


def identity(size: int) -> Selection:
    return Selection(np.arange(size), None, size)
