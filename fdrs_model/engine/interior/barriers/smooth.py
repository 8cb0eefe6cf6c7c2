"""Smooth functions, by their exact Hessians. The edge of a domain gets a barrier."""

import numpy as np

from fdrs_model.engine.interior.barriers.base import VANISHING, Aim, Barrier, Start, to_boundary
from fdrs_model.engine.interior.weights import Weights, exact_hessian
from fdrs_model.functions.base import Function
from fdrs_model.functions.power import Power
from fdrs_model.linear.arrays import Mask, Matrix, Vector
from fdrs_model.linear.precision import ROUNDING

MODEL_ERROR = 0.8  # of Newton's decrement, which a step may lose: for a quadratic it loses half


def _remainder(function: Function, p: Vector, slope: Vector, dp: Vector, bend: float) -> float:
    """Armijo's test, for a step dp along which the model bends by `bend`."""
    before, after = function.value(p), function.value(p + dp)
    rounding = ROUNDING * (abs(before) + float(np.abs(slope) @ np.abs(p)))
    return after - before - float(slope @ dp) - MODEL_ERROR * bend - rounding


class Bend(Barrier):
    """A function that is smooth everywhere: y is its gradient at a point p that joins the rows."""

    def __init__(self, function: Function, start: Start) -> None:
        self.function, self.p = function, start.points
        self.y = function.gradient(self.p)

    def duals(self) -> Vector:
        return self.y

    def weigh(self, rows: Vector, regularization: Vector) -> Weights:
        self._surplus = self.p - rows
        return exact_hessian(self.function, self.p)

    def target(self, aim: Aim) -> Vector:
        self._target = aim.shrink * self._surplus
        return self._target

    def follow(self, dr: Vector, dy: Vector) -> None:
        self._dp, self._dy = dr - self._target, dy

    def longest(self, most: float) -> float:
        return np.inf

    def work(self) -> float:
        return -float(self._dy @ self._surplus)

    def predicted(self) -> float:
        return 0.0

    def remainder(self, length: float) -> float:
        if self.function.quadratic:
            return 0.0
        bend = length * float(self._dp @ self._dy)
        return _remainder(self.function, self.p, self.y, length * self._dp, bend)

    def move(self, length: float) -> None:
        self.p = self.p + length * self._dp
        self.y = self.function.gradient(self.p)

    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        return self.p, self.y, 0.0


class Arms(Barrier):
    """A function of positive entries: y = f′(p) − z and p z = μ.

    A power of |r| below the square bends without limit at zero, where Newton's steps would swing
    from side to side. So it has two arms, r = p⁺ − p⁻.
    """

    reads_rows = False
    _vanishing: Mask | bool = False

    def __init__(self, function: Function, start: Start, both: bool) -> None:
        self.function, self._signs = function, np.array([[1.0], [-1.0]])[: 1 + both]
        self.p = np.maximum(self._signs * start.points, 0.0) + start.reach
        self.z = start.mu / self.p
        self._evaluate()
        self.y = (self._signs * (self._slopes - self.z)).mean(axis=0)
        self.degree = self.p.size

    def _evaluate(self) -> None:
        self._slopes = np.array([self.function.gradient(arm) for arm in self.p])

    def duals(self) -> Vector:
        return self.y

    def _joined(self, arms: Matrix) -> Vector:
        return arms[0] - arms[1] if len(arms) > 1 else arms[0]

    def weigh(self, rows: Vector, regularization: Vector) -> Weights:
        self._surplus, self._products = self._joined(self.p) - rows, self.p * self.z
        self._lag = self._slopes - self.z - self._signs * self.y
        self.excess, self._ratio = float(self._products.sum()), self.z / self.p
        self._hessians = np.array([self.function.hessian(arm) for arm in self.p])
        self._compliances = 1 / (self._hessians + self._ratio)
        return 1 / self._compliances.sum(axis=0)

    def _bend(self, arm: int) -> float:
        return float(self._hessians[arm] @ self._dp[arm] ** 2)

    def target(self, aim: Aim) -> Vector:
        change = aim.centre - aim.drop * self._products
        if aim.corrected:
            change -= aim.corrected * self._crossed
        self._alone = change / self.p
        self._force = self._alone - aim.shrink * self._lag
        return self._joined(self._compliances * self._force) + aim.shrink * self._surplus

    def follow(self, dr: Vector, dy: Vector) -> None:
        self._dy, self._dp = dy, self._compliances * (self._force + self._signs * dy)
        self._dz = self._alone - self._ratio * self._dp

    def longest(self, most: float) -> float:
        return min(to_boundary(self.p, self._dp), to_boundary(self.z, self._dz))

    def work(self) -> float:
        return -float(self._dy @ self._surplus + np.vdot(self._dp, self._lag))

    def predicted(self) -> float:
        # Only a power above one has a slope at zero that a multiplier can balance.
        if isinstance(self.function, Power) and self.function.exponent > 1 and len(self.p) == 1:
            self._vanishing = self._dp[0] < VANISHING * self.p[0]
        self._crossed = self._dp * self._dz
        return float(self._crossed.sum())

    def remainder(self, length: float) -> float:
        return sum(
            _remainder(self.function, p, slope, length * dp, length * self._bend(arm))
            for arm, (p, slope, dp) in enumerate(zip(self.p, self._slopes, self._dp, strict=True))
        )

    def move(self, length: float) -> None:
        self.p, self.z = self.p + length * self._dp, self.z + length * self._dz
        self.y = self.y + length * self._dy
        self._evaluate()

    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        y = np.minimum(self.y, self._slopes[0])
        y = np.maximum(y, -self._slopes[1]) if len(self.p) > 1 else y
        return self._joined(self.p), y, float(np.vdot(self.p, self._slopes - self._signs * y))

    def snapped(self, points: Vector) -> Vector:
        return np.where(self._vanishing, 0.0, points)
