"""Norms of groups, sums of their largest entries, and norm balls."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from fdrs_model.functions.base import Grouped, Set
from fdrs_model.functions.groups import as_columns, descending, flattened, lengths, running_sums
from fdrs_model.functions.roots import quiet
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.prices import price


@dataclass(frozen=True, eq=False)
class Norm2(Grouped):
    """f(x) = Σ w ‖x‖₂ over groups of `size`."""

    weight: Vector
    size: int

    @quiet
    def value(self, x: Vector) -> float:
        return float(self.weight @ lengths(as_columns(x, self.size)))

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns = as_columns(v, self.size)
        kept = 1 - step[:: self.size] * self.weight / lengths(columns)
        return flattened(columns * np.fmax(kept, 0.0))

    def slope(self) -> Vector:
        return np.repeat(self.weight / np.sqrt(self.size), self.size)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, self.value(d)


@dataclass(frozen=True, eq=False)
class SumLargest(Grouped):
    """f(x) = Σ w · (sum of the `count` largest of x, or of |x|) over groups of `size`.

    A fractional count takes that part of the next entry.
    """

    weight: Vector
    size: int
    count: float
    absolute: bool

    def _columns(self, x: Vector) -> Matrix:
        return as_columns(np.abs(x) if self.absolute else x, self.size)

    @quiet
    def value(self, x: Vector) -> float:
        if self.count <= 1:
            return self.count * float(self.weight @ self._columns(x).max(axis=0))
        top = descending(self._columns(x))[: ceil(self.count)]
        shares = np.minimum(self.count - np.arange(len(top)), 1.0)
        return float(shares @ top @ self.weight)

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns = self._columns(v)
        pull = step[:: self.size] * self.weight
        level = _pooled_level(descending(columns), pull, min(self.count, self.size))
        if self.absolute:
            level = np.maximum(level, 0.0)
        x = flattened(np.maximum(columns - pull, np.minimum(columns, level)))
        return np.copysign(x, v) if self.absolute else x

    def prox_cost(self, size: int) -> float:
        return price(calls=30, entries=30 * size)

    def slope(self) -> Vector:
        return np.repeat(self.weight * min(self.count / self.size, 1.0), self.size)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, self.value(d)


@dataclass(frozen=True, eq=False)
class Ball2(Grouped, Set):
    """The set ‖x‖₂ ≤ radius, for each group of `size`."""

    radius: Vector
    size: int

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns = as_columns(v, self.size)
        return flattened(columns * np.fmin(self.radius / lengths(columns), 1.0))

    @quiet
    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return y, float(self.radius @ lengths(as_columns(y, self.size)))


@dataclass(frozen=True, eq=False)
class Ball1(Grouped, Set):
    """The set ‖x‖₁ ≤ radius, for each group of `size`."""

    radius: Vector
    size: int

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns = as_columns(np.abs(v), self.size)
        ordered = descending(columns)
        # Measured from the top entry, a radius far below the entries is not lost to rounding.
        top = ordered[0]
        level = water_level(ordered - top, self.radius)
        x = np.minimum(np.maximum(columns - top - level, 0.0), columns)
        return np.copysign(flattened(np.where(top + level > 0, x, columns)), v)

    def prox_cost(self, size: int) -> float:
        return price(calls=30, entries=30 * size)

    @quiet
    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        return y, float(self.radius @ as_columns(np.abs(y), self.size).max(axis=0))


def water_level(ordered: Matrix, total: Vector) -> Vector:
    """The θ with Σ max(xᵢ − θ, 0) = total, for each descending column x."""
    counts = np.arange(1.0, len(ordered) + 1)[:, None]
    return ((running_sums(ordered) - total) / counts).max(axis=0)


def _pooled_level(ordered: Matrix, pull: Vector, count: float) -> Vector:
    """A θ with Σ clip(xᵢ − θ, 0, pull) = count · pull, for each descending column x.

    Lower the `count` largest by the pull. Then θ is the mean of a run around the last of them:
    the least over the run's starts of the largest over its ends.
    """
    whole = ceil(count) - 1
    pivot = ordered[whole]
    tails = running_sums(ordered[whole:] - pivot) - (count - whole) * pull
    counts = np.arange(1.0, len(tails) + 1)[:, None]
    level = (tails / counts).max(axis=0)
    head = ordered[:whole] - pivot - pull
    before = np.full(pull.size, whole + 1)
    for _ in range(whole):  # Newton's method on the start, which only moves toward the pivot
        pooled = head < level
        members = pooled.sum(axis=0)
        if not ((members < before) & (members > 0)).any():
            break
        before = np.minimum(members, before)
        level = ((np.where(pooled, head, 0.0).sum(axis=0) + tails) / (members + counts)).max(axis=0)
    return pivot + level
