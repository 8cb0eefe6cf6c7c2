"""Quadratics, and losses that are quadratic near zero."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.base import Function, Separable
from fdrs_model.linear.arrays import Indices, Vector, largest
from fdrs_model.linear.precision import NEGLIGIBLE
from fdrs_model.linear.prices import price

BATCHED_SIDE = 200  # larger forms keep their own matrix; smaller ones share a block diagonal
FEW_USED = 0.2  # of the entries, up to which a product reads their rows alone
GATHERED = 16  # rows copied at a time, which then stay in cache


@dataclass(frozen=True, eq=False)
class Square(Separable):
    """f(x) = ½ Σ wᵢ xᵢ²."""

    weight: Vector

    smooth = True
    quadratic = True

    def value(self, x: Vector) -> float:
        return 0.5 * float((self.weight * x) @ x)

    def prox(self, v: Vector, step: Vector) -> Vector:
        return v / (1 + step * self.weight)

    def gradient(self, x: Vector) -> Vector:
        return self.weight * x

    def curvature(self) -> Vector:
        return self.weight

    def convexity(self) -> float:
        return float(self.weight.min())

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d * (self.weight == 0), 0.0


@dataclass(frozen=True, eq=False)
class Huber(Separable):
    """½ wᵢ xᵢ² on [lowerᵢ, upperᵢ] ∋ 0, and its tangents beyond. [0, ∞] is the squared hinge."""

    weight: Vector
    lower: Vector
    upper: Vector

    smooth = True

    def _clipped(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def value(self, x: Vector) -> float:
        clipped = self._clipped(x)
        return float((self.weight * clipped) @ (x - 0.5 * clipped))

    def prox(self, v: Vector, step: Vector) -> Vector:
        pull = step * self.weight
        inside = v / (1 + pull)
        clipped = self._clipped(inside)
        return np.where(clipped == inside, inside, v - pull * clipped)

    def gradient(self, x: Vector) -> Vector:
        return self.weight * self._clipped(x)

    def curvature(self) -> Vector:
        return self.weight

    def hessian(self, x: Vector) -> Vector:
        return self.weight * ((x >= self.lower) & (x <= self.upper))

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        end = np.where(d > 0, self.upper, self.lower)
        linear = np.isfinite(end)
        return d * linear, float((self.weight * d)[linear] @ end[linear])


@dataclass(frozen=True, eq=False)
class QuadForm(Function):
    """f(x) = ½ scale · xᵀQx, for a dense or sparse symmetric Q that is never copied."""

    matrix: Any
    scale: float

    smooth = True
    quadratic = True
    proximable = False

    @property
    def group(self) -> int:
        return int(self.matrix.shape[0])

    def value(self, x: Vector) -> float:
        return 0.5 * float(x @ self.gradient(x))

    def gradient(self, x: Vector) -> Vector:
        large = isinstance(self.matrix, np.ndarray) and x.size > BATCHED_SIDE
        if not (large and np.count_nonzero(x) < FEW_USED * x.size):
            return self.scale * (self.matrix @ x)
        used, total = np.flatnonzero(x), np.zeros(x.size)
        for start in range(0, used.size, GATHERED):
            own = used[start : start + GATHERED]
            total += x[own] @ self.rows[own]
        return self.scale * total

    @cached_property
    def diagonal(self) -> Vector:
        """Of the Hessian."""
        return np.maximum(self.scale * self.matrix.diagonal(), 0.0)

    @property
    def rows(self) -> Any:
        """A dense matrix, or its transpose if that has the contiguous rows."""
        return self.matrix if self.matrix.flags.c_contiguous else self.matrix.T

    def gradient_cost(self, size: int) -> float:
        return price(
            calls=3, entries=(0.8 if sp.issparse(self.matrix) else 0.25) * self.matrix.size
        )

    def curvature(self) -> Any:
        return self.matrix if self.scale == 1 else self.scale * self.matrix

    def convexity(self) -> float:
        if self.group > 2000:  # zero is a valid modulus, and an eigenvalue would take seconds
            return 0.0
        dense = self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix
        spectrum = np.linalg.eigvalsh(self.scale * dense)
        return float(spectrum[0]) if spectrum[0] > NEGLIGIBLE * largest(spectrum) else 0.0

    def restricted(self, indices: Indices) -> "QuadForm":
        """The form in these entries alone."""
        if sp.issparse(self.matrix):
            return QuadForm(self.matrix[indices][:, indices], self.scale)
        block = np.empty((indices.size, indices.size))
        for start in range(0, indices.size, GATHERED):
            span = slice(start, start + GATHERED)
            self.rows[indices[span]].take(indices, axis=1, out=block[span], mode="clip")
        return QuadForm(block, self.scale)

    def family(self) -> Hashable:
        return QuadForm if self.group <= BATCHED_SIDE else id(self)

    def batched(self, siblings: Sequence["QuadForm"]) -> "QuadForm":
        blocks = [sibling.curvature() for sibling in siblings]
        blocks[0] = sp.coo_array(blocks[0])  # SciPy deprecates a list of dense blocks alone
        return QuadForm(sp.csr_array(sp.block_diag(blocks)), 1.0)
