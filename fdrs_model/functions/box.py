"""Bounds, alone or on top of a separable function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.functions.base import Function, Separable, Set
from fdrs_model.linear.arrays import Mask, Vector
from fdrs_model.linear.prices import price


@dataclass(frozen=True, eq=False)
class Box(Set, Separable):
    """The set lower ≤ x ≤ upper. Ends may be infinite, or equal."""

    lower: Vector
    upper: Vector

    @cached_property
    def pinned(self) -> Mask:
        return self.lower == self.upper

    def prox(self, v: Vector, step: Vector) -> Vector:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def prox_cost(self, size: int) -> float:
        return price(entries=1 * size)

    def interval(self) -> tuple[Vector, Vector]:
        return self.lower, self.upper

    def subgradient(self, x: Vector, near: Vector) -> Vector:
        return near * np.where(near > 0, x >= self.upper, x <= self.lower)

    def stiffness(self, x: Vector, y: Vector) -> Vector:
        return np.where((x <= self.lower) | (x >= self.upper), np.inf, 0.0)

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        end = np.where(y > 0, self.upper, self.lower)
        bounded = np.isfinite(end)
        return y * bounded, float(y[bounded] @ end[bounded])

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d * np.isinf(np.where(d > 0, self.upper, self.lower)), 0.0


@dataclass(frozen=True, eq=False)
class Bounded(Separable):
    """inner(x) on a box inside its domain. In one dimension the prox is the inner one, clipped."""

    inner: Separable
    box: Box

    finite = False

    def value(self, x: Vector) -> float:
        return self.inner.value(x)

    def prox(self, v: Vector, step: Vector) -> Vector:
        return self.box.prox(self.inner.prox(v, step), step)

    def prox_cost(self, size: int) -> float:
        return self.inner.prox_cost(size) + self.box.prox_cost(size)

    def convexity(self) -> float:
        return self.inner.convexity()

    def slope(self) -> Vector | None:
        return self.inner.slope()

    def interval(self) -> tuple[Vector, Vector]:
        return self.box.interval()

    def subgradient(self, x: Vector, near: Vector) -> Vector:
        own = self.inner.subgradient(x, near)
        return own + self.box.subgradient(x, near - own)

    def stiffness(self, x: Vector, y: Vector) -> Vector:
        return self.inner.stiffness(x, y) + self.box.stiffness(x, y)

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return self.box.support(y, step)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return self.inner.recession(self.box.recession(d, step)[0], step)

    def domain(self) -> Function:
        return self.box
