"""Piecewise-linear functions of one argument: absolute value, hinge, quantile, dead zone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.prices import price


@dataclass(frozen=True, eq=False)
class PiecewiseLinear(Separable):
    """Entry i has slopes[i, k] between kinks[i, k − 1] and kinks[i, k], both ascending.

    Its value at the first kink is level[i].
    """

    kinks: Matrix
    slopes: Matrix
    level: Vector

    @cached_property
    def _by_piece(self) -> tuple[Matrix, Matrix]:
        """One row a kink or a piece, which makes each pass over the entries contiguous."""
        kinks, slopes = (
            np.ascontiguousarray(own.T) if own.strides[0] else own.T
            for own in (self.kinks, self.slopes)
        )
        return kinks, slopes

    def values(self, x: Vector) -> Vector:
        kinks, slopes = self._by_piece
        beyond = np.maximum(x - kinks, 0.0)
        beyond[:-1] = np.minimum(beyond[:-1], kinks[1:] - kinks[:-1])
        rise = np.einsum("ki,ki->i", slopes[1:], beyond)
        return self.level + slopes[0] * np.minimum(x - kinks[0], 0.0) + rise

    def value(self, x: Vector) -> float:
        return float(self.values(x).sum())

    def prox(self, v: Vector, step: Vector) -> Vector:
        kinks, slopes = self._by_piece
        # Taking a max and a min, and no difference, lands on a kink exactly.
        if len(kinks) == 1:
            x = np.maximum(v - step * slopes[1], kinks[0])
        else:
            x = np.maximum(v - step * slopes[1:], kinks).min(axis=0)
        return np.minimum(x, v - step * slopes[0], out=x)

    def prox_cost(self, size: int) -> float:
        return price(entries=2 * self.kinks.size)

    def slope(self) -> Vector:
        slopes = self._by_piece[1]
        return np.maximum(np.abs(slopes[0]), np.abs(slopes[-1]))

    def subgradient(self, x: Vector, near: Vector) -> Vector:
        kinks, slopes = self._by_piece
        left = np.where(x > kinks, slopes[1:], slopes[0]).max(axis=0)
        right = np.where(x >= kinks, slopes[1:], slopes[0]).max(axis=0)
        return np.minimum(np.maximum(near, left), right)

    def stiffness(self, x: Vector, y: Vector) -> Vector:
        return np.where((x == self._by_piece[0]).any(axis=0), np.inf, 0.0)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, float(d @ np.where(d > 0, self.slopes[:, -1], self.slopes[:, 0]))


def is_polyhedral(function: Function) -> bool:
    """Whether it is made of bounds and kinks alone."""
    inner = function.inner if isinstance(function, Bounded) else function
    return isinstance(inner, Box | PiecewiseLinear)


def two_slopes(left: Vector, right: Vector) -> PiecewiseLinear:
    """max(left · x, right · x), for left ≤ right."""
    size = left.size
    return PiecewiseLinear(np.zeros((size, 1)), np.array([left, right]).T, np.zeros(size))


def upper_envelope(slopes: Matrix, intercepts: Matrix) -> PiecewiseLinear:
    """Entry i is the largest over k of slopes[i, k] · x + intercepts[i, k]."""
    order = np.lexsort((intercepts, slopes), axis=1)
    slopes, intercepts = (np.take_along_axis(a, order, axis=1) for a in (slopes, intercepts))
    size, lines = slopes.shape
    kinks = np.empty((size, lines - 1))
    for k in range(lines - 1):
        # The envelope passes slope k where some steeper line first tops all the flatter ones.
        rise = slopes[:, None, k + 1 :] - slopes[:, : k + 1, None]
        lead = intercepts[:, : k + 1, None] - intercepts[:, None, k + 1 :]
        crossings = np.divide(lead, rise, out=np.full(rise.shape, -np.inf), where=rise > 0)
        kinks[:, k] = crossings.max(axis=1).min(axis=1)
    # Parallel lines leave a kink at −∞ with no change of slope, so any place will do for it.
    lowest = np.where(np.isfinite(kinks), kinks, np.inf).min(axis=1, keepdims=True)
    kinks = np.where(np.isfinite(kinks), kinks, np.where(np.isfinite(lowest), lowest, 0.0))
    kinks = np.maximum.accumulate(kinks, axis=1)
    return PiecewiseLinear(kinks, slopes, (slopes * kinks[:, :1] + intercepts).max(axis=1))
