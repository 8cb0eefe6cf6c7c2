"""Powers of each entry."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.exponential import STEEPEST, OnHalfLine
from fdrs_model.functions.roots import NEWTON_STEPS, quiet, unsettled
from fdrs_model.linear.arrays import TINY, Vector
from fdrs_model.linear.prices import price


@dataclass(frozen=True, eq=False)
class Power(OnHalfLine):
    """f(x) = Σ wᵢ xᵢᵖ on x ≥ 0, negated for 0 < p < 1. Signed, it is Σ wᵢ |xᵢ|ᵖ with p > 1."""

    exponent: float
    signed: bool

    def _base(self, x: Vector) -> Vector:
        return np.abs(x if self.signed else np.maximum(x, 0.0))

    @quiet
    def value(self, x: Vector) -> float:
        total = float(self.weight @ self._base(x) ** self.exponent)
        return -total if 0 < self.exponent < 1 else total

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        pull = abs(self.exponent) * step * self.weight
        if self.exponent < 1:
            return _pushed_up(v, pull, self.exponent - 1)
        x = _pulled_down(self._base(v), pull, self.exponent - 1)
        return np.copysign(x, v) if self.signed else x

    def prox_cost(self, size: int) -> float:
        return price(entries=(10 if self.exponent in (1.5, 2, 3) else 150.0) * size)

    @quiet
    def gradient(self, x: Vector) -> Vector:
        p = self.exponent
        size = abs(p) * self.weight * np.minimum(self._base(x) ** (p - 1), STEEPEST)
        return size * np.sign(x) if p > 1 else -size

    @quiet
    def hessian(self, x: Vector) -> Vector:
        p = self.exponent
        return abs(p * (p - 1)) * self.weight * np.minimum(self._base(x) ** (p - 2), STEEPEST)

    def subgradient(self, x: Vector, near: Vector) -> Vector:
        gradient = self.gradient(x)
        return gradient if self.signed else np.where(x > 0, gradient, np.minimum(near, gradient))

    def stiffness(self, x: Vector, y: Vector) -> Vector:
        return np.where(self.signed | (x > 0), self.hessian(x), np.inf)

    def convexity(self) -> float:
        return 2 * float(self.weight.min()) if self.exponent == 2 else 0.0

    def interval(self) -> tuple[float, float]:
        return -np.inf if self.signed else 0.0, np.inf

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return np.zeros_like(y) if self.signed else np.minimum(y, 0.0), 0.0

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return np.zeros_like(d) if self.exponent > 1 else np.maximum(d, 0.0), 0.0


# Taken in logarithms, each equation below is convex or concave in log x and nearly piecewise
# linear. Newton's method, started where one term alone would balance it, never overshoots.


def _pulled_down(v: Vector, pull: Vector, q: float) -> Vector:
    """The x ≥ 0 with x + pull · x^q = v, for v ≥ 0 and q > 0."""
    if q == 1:
        return v / (1 + pull)
    if q == 2:
        return v / (0.5 + np.hypot(0.5, np.sqrt(pull) * np.sqrt(v)))
    if q == 0.5:
        return (v / (0.5 * pull + np.hypot(0.5 * pull, np.sqrt(v)))) ** 2
    x = np.minimum(v, (v / pull) ** (1 / q))
    for _ in range(NEWTON_STEPS):
        force = pull * x**q
        total = x + force
        change = np.where(x > TINY, np.log(total / v) * (total / (x + q * force)), 0.0)
        x *= np.exp(-change)
        if not unsettled(change * max(q, 1.0)):
            break
    return x


def _pushed_up(v: Vector, pull: Vector, q: float) -> Vector:
    """The x > 0 with x − pull · x^q = v, for q < 0."""
    above, below = np.maximum(v, 0.0), np.maximum(-v, 0.0)
    balanced = pull ** (1 / (1 - q))
    x = np.where(v >= 0, np.maximum(v, balanced), np.minimum(balanced, (below / pull) ** (1 / q)))
    for _ in range(NEWTON_STEPS):
        force = pull * x**q
        left, right = x + below, force + above
        change = np.where(x > TINY, np.log(left / right) / (x / left - q * (force / right)), 0.0)
        x *= np.exp(-change)
        if not unsettled(change * max(-q, 1.0)):
            break
    return x
