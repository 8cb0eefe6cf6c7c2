"""The relative entropy of pairs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from fdrs_model.functions.base import Function, Reduce
from fdrs_model.functions.box import Box
from fdrs_model.functions.groups import as_columns, flattened
from fdrs_model.functions.roots import (
    LOG_TINY,
    NEWTON_STEPS,
    positive_root,
    quiet,
    unsettled,
    wright_omega,
)
from fdrs_model.linear.arrays import TINY, Vector
from fdrs_model.linear.prices import price


@dataclass(frozen=True, eq=False)
class RelativeEntropy(Function):
    """f = Σ wᵢ xᵢ log(xᵢ / yᵢ) over groups (x, y) ≥ 0."""

    weight: Vector

    finite = False

    @property
    def group(self) -> int:
        return 2

    @quiet
    def value(self, x: Vector) -> float:
        return float(self.weight @ rel_entr(np.maximum(x[::2], 0.0), np.maximum(x[1::2], TINY)))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        # With r = x / y, optimality reads x = a − s (1 + log r) and y = b + t r.
        a, b = as_columns(v, 2)
        s, t = as_columns(step, 2) * self.weight
        ceiling = np.maximum(a / s - 1, 0.5 * LOG_TINY)
        ratio = _ratio(t / s, b / s, ceiling)
        log_ratio = np.log(ratio)
        x, y = a - s * (1 + log_ratio), b + t * ratio
        # Either difference may cancel: keep the more accurate, and get the other from the ratio.
        trust_y = ratio * (np.abs(b) + t * ratio) < np.abs(a) + s * (1 + np.abs(log_ratio))
        pair = np.array([np.where(trust_y, ratio * y, x), np.where(trust_y, y, x / ratio)])
        vanishes = np.log(-b / t) >= ceiling
        return flattened(np.where(vanishes, 0.0, np.maximum(pair, 0.0)))

    def prox_cost(self, size: int) -> float:
        return price(calls=100, entries=120 * size)

    def tie(self, values: Vector, reduce: Reduce = np.mean) -> Vector:
        return values

    def slope(self) -> Vector:
        return np.repeat(self.weight, 2)

    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return np.minimum(y, 0.0), 0.0

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        e = np.maximum(d, 0.0)
        e[::2] = np.where(e[1::2] > TINY, e[::2], 0.0)
        return e, self.value(e)

    def domain(self) -> Function:
        return Box(np.zeros(2 * self.weight.size), np.full(2 * self.weight.size, np.inf))


def _ratio(square: Vector, linear: Vector, ceiling: Vector) -> Vector:
    """The r > max(0, −linear / square) with square · r² + linear · r + log r = ceiling."""
    # Leaving out one power of r gives a start above the root, and within a factor of two.
    without_linear = np.sqrt(wright_omega(2 * ceiling + np.log(2 * square)) / (2 * square))
    without_square = wright_omega(ceiling + np.log(linear)) / np.abs(linear)  # may be −0
    shifted = positive_root(-linear / square, without_linear**2)
    ratio = np.where(linear < 0, shifted, np.fmin(without_linear, without_square))
    for _ in range(NEWTON_STEPS):  # convex in log r from the root up
        first = square * ratio
        excess = ratio * (first + linear) + np.log(ratio) - ceiling
        change = excess / (ratio * (2 * first + linear) + 1)
        ratio *= np.exp(-change)
        if not unsettled(change):
            break
    return ratio
