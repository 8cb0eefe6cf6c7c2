"""The epigraph of any function with a prox."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import brentq

from fdrs_model.functions.base import Function, Grouped, Reduce, Set
from fdrs_model.functions.roots import quiet
from fdrs_model.linear.arrays import EPSILON, Indices, Vector, largest
from fdrs_model.linear.prices import price

WIDTH = 8.0  # Brent's method takes over once the ends of the bracket are within this ratio
SPAN = 1e30  # a multiplier this far below its first guess is zero, and this far above, hopeless
HUGE = 1e150  # stands in for an infinite value, which Brent's method cannot interpolate
FAR = 1e13  # the normal at the projection of a point this far out is near its direction
PROXES = 12  # about how many inner proxes one projection takes


@dataclass(frozen=True, eq=False)
class Epigraph(Grouped, Set):
    """The single group (t, x) of `size` with inner(x) ≤ level + t. The step of t is its own."""

    inner: Function
    size: int
    level: float = 0.0  # kept apart from t, whose small moves give the multiplier

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        # For a multiplier μ, x is the prox of μ · inner, and t rises by μ times its step.
        if not np.isfinite(v).all():
            return np.full(v.size, np.nan)
        t, x = v[0], v[1:]
        domain = self.inner.domain()
        violation = np.inf  # where the domain is unknown, only a prox gives a point in it
        if self.inner.finite or domain is not None:
            nearest = x if domain is None else domain.prox(x, step[1:])
            violation = self.inner.value(nearest) - self.level - t
            if violation <= 0:
                return np.concatenate([[t], nearest])

        @cache
        def excess(rise: float) -> float:
            value = self.inner.value(self.inner.prox(x, rise / step[0] * step[1:]))
            return float(np.fmax(np.fmin(value - self.level - t - rise, HUGE), -HUGE))

        rise = _root(excess, float(np.fmin(violation, largest(v) or 1.0)))
        return np.concatenate([[t + rise], self.inner.prox(x, rise / step[0] * step[1:])])

    def prox_cost(self, size: int) -> float:
        return PROXES * (price(calls=20) + 2 * self.inner.prox_cost(size - 1))

    def tie(self, values: Vector, reduce: Reduce = np.mean) -> Vector:
        return np.concatenate([values[:1], self.inner.tie(values[1:], reduce)])

    @quiet
    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        if y[0] < 0 and np.isfinite(y).all():
            # A prox yields a point and a subgradient there, and so one value of the conjugate.
            far = FAR * step[1:] / (largest(y[1:] * np.sqrt(step[1:])) or -y[0])
            x = self.inner.prox(far * y[1:], -y[0] * far)
            normal = y[1:] - x / far
            level = y[0] * (self.inner.value(x) - self.level)
            rounding = 16 * EPSILON * (abs(level) + np.abs(y[1:]) @ np.abs(x))
            supremum = float(normal @ x + level + rounding)
            if np.isfinite(supremum):
                return np.concatenate([y[:1], normal]), supremum
        normal, supremum = self.inner.support(y[1:], step[1:])
        return np.concatenate([[0.0], normal]), supremum

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        e, slope = self.inner.recession(d[1:], step[1:])
        return np.concatenate([[max(d[0], slope)], e]), 0.0

    def family(self) -> Hashable:
        return id(self)

    def batched(self, siblings: Sequence[Self]) -> Self:
        return self

    def take(self, groups: Indices) -> Self:
        return self


def _root(excess: Callable[[float], float], guess: float) -> float:
    """The positive root of a decreasing function, or a tiny number if it is nowhere positive."""
    low = high = guess
    factor = WIDTH
    while excess(high) > 0:
        if high / guess > SPAN or high > HUGE:
            return high
        low, high, factor = high, high * factor, factor * factor
    while excess(low) < 0:
        if guess / low > SPAN or low < 1 / HUGE:
            return low
        low, high, factor = low / factor, low, factor * factor
    while high > WIDTH * low:
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (middle, high) if excess(middle) > 0 else (low, middle)
    if low == high:
        return low
    return float(brentq(excess, low, high, xtol=HUGE**-2, rtol=4 * EPSILON, disp=False))
