"""Separable functions made of exponentials and logarithms."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.box import Box
from fdrs_model.functions.roots import NEWTON_STEPS, positive_root, quiet, unsettled, wright_omega
from fdrs_model.linear.arrays import TINY, Vector
from fdrs_model.linear.prices import price

STEEPEST = 1e100  # derivatives stop here, so that their squares stay finite
LOG_STEEPEST = float(np.log(STEEPEST))


@dataclass(frozen=True, eq=False)
class OnHalfLine(Separable):
    """A weighted sum whose closed domain is x ≥ 0."""

    weight: Vector

    finite = False

    def interval(self) -> tuple[float, float]:
        return 0.0, np.inf

    def domain(self) -> Function:
        lower, upper = self.interval()
        return Box(np.full(self.weight.size, lower), np.full(self.weight.size, upper))

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return np.minimum(y, 0.0), 0.0


@dataclass(frozen=True, eq=False)
class Entropy(OnHalfLine):
    """f(x) = Σ wᵢ xᵢ log xᵢ."""

    @quiet
    def value(self, x: Vector) -> float:
        return float(self.weight @ (np.maximum(x, 0.0) * np.log(np.maximum(x, TINY))))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        pull = step * self.weight
        return pull * wright_omega(v / pull - 1 - np.log(pull))

    def prox_cost(self, size: int) -> float:
        return price(entries=30 * size)

    def gradient(self, x: Vector) -> Vector:
        return self.weight * (1 + np.log(np.maximum(x, TINY)))

    def hessian(self, x: Vector) -> Vector:
        return self.weight / np.maximum(x, 1 / STEEPEST)

    def subgradient(self, x: Vector, near: Vector) -> Vector:
        # Every slope below that at the floor belongs to some x that has underflowed.
        at_floor = self.weight * (1 - LOG_STEEPEST)
        return np.where(x > 1 / STEEPEST, self.gradient(x), np.minimum(near, at_floor))

    def slope(self) -> Vector:
        return self.weight


@dataclass(frozen=True, eq=False)
class NegLog(OnHalfLine):
    """f(x) = −Σ wᵢ log xᵢ."""

    @quiet
    def value(self, x: Vector) -> float:
        return -float(self.weight @ np.log(np.maximum(x, 0.0)))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        return positive_root(v, step * self.weight)

    def prox_cost(self, size: int) -> float:
        return price(entries=10 * size)

    def gradient(self, x: Vector) -> Vector:
        return -self.weight / np.maximum(x, STEEPEST**-0.5)

    def hessian(self, x: Vector) -> Vector:
        return self.weight * (1 / np.maximum(x, STEEPEST**-0.5)) ** 2

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return np.maximum(d, 0.0), 0.0


@dataclass(frozen=True, eq=False)
class Exp(Separable):
    """f(x) = Σ wᵢ exp xᵢ. Its gradient is not Lipschitz."""

    weight: Vector

    @quiet
    def value(self, x: Vector) -> float:
        return float(self.weight @ np.exp(x))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        return _exp_prox(v, step * self.weight)

    def prox_cost(self, size: int) -> float:
        return price(entries=40 * size)

    def gradient(self, x: Vector) -> Vector:
        return self.weight * np.exp(np.minimum(x, LOG_STEEPEST))

    def hessian(self, x: Vector) -> Vector:
        return self.gradient(x)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return np.minimum(d, 0.0), 0.0


@dataclass(frozen=True, eq=False)
class Logistic(Separable):
    """f(x) = Σ wᵢ log(1 + exp xᵢ)."""

    weight: Vector

    smooth = True

    @quiet
    def value(self, x: Vector) -> float:
        return float(self.weight @ (np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        # Reflected to x ≤ 0, the equation is convex, and ½ exp x gives a start above the root.
        pull = step * self.weight
        reflected = v > 0.5 * pull
        target = np.where(reflected, pull - v, v)
        x = np.minimum(_exp_prox(target, 0.5 * pull), 0.0)
        for _ in range(NEWTON_STEPS):
            chance = 1 / (1 + np.exp(-x))
            force = pull * chance
            change = (x - target + force) / (1 + force * (1 - chance))
            x -= change
            if not unsettled(change):
                break
        return np.where(reflected, -x, x)

    def prox_cost(self, size: int) -> float:
        return price(entries=100 * size)

    @quiet
    def gradient(self, x: Vector) -> Vector:
        return self.weight / (1 + np.exp(-x))

    def curvature(self) -> Vector:
        return 0.25 * self.weight

    def hessian(self, x: Vector) -> Vector:
        odds = np.exp(-np.abs(x))
        return self.weight * odds / (1 + odds) ** 2

    def slope(self) -> Vector:
        return self.weight

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, float(self.weight @ np.maximum(d, 0.0))


def _exp_prox(v: Vector, pull: Vector) -> Vector:
    """The x with x + pull · exp x = v."""
    moved = wright_omega(v + np.log(pull))
    return np.where(moved > 1, np.log(moved / pull), v - moved)
