"""The ball of the 1-norm: kinks whose slope ±λ is itself the multiplier of their sum."""

from typing import Any

import numpy as np

from fdrs_model.engine.interior.barriers.base import VANISHING, Aim, Barrier, Start, to_boundary
from fdrs_model.engine.interior.weights import Weights
from fdrs_model.functions.groups import as_columns, flattened
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.weights import GroupWeights


class OneNormBall(Barrier):
    """Each group is a column of pairs: r = s⁺ − s⁻, then the slack of Σ s ≤ radius."""

    reads_rows = False

    def __init__(self, function: Any, start: Start) -> None:
        self._size, self._radius = function.group, function.radius
        points = as_columns(start.points, self._size)
        self._up, self._down = slice(self._size), slice(self._size, -1)
        self.s = np.concatenate([points, -points, np.zeros((1, self._radius.size))]).clip(0) / 2
        self.s += (self._radius - self.s.sum(axis=0)) / len(self.s)
        self.z = np.ones(self.s.shape) * (start.mu * len(self.s) / self._radius)
        self.degree, self._vanishing = self.s.size, np.zeros(self.s.shape, dtype=bool)

    def _apart(self, pairs: Matrix) -> Matrix:
        return pairs[self._up] - pairs[self._down]

    def duals(self) -> Vector:
        return flattened(self._apart(self.z)) / -2

    def weigh(self, rows: Vector, regularization: Vector) -> Weights:
        self._products, ratio = self.s * self.z, self.s / self.z
        self.excess, self._ratio = float(self._products.sum()), ratio
        self._surplus = self._apart(self.s) - as_columns(rows, self._size)
        self._spent = self.s.sum(axis=0) - self._radius
        up, down = ratio[self._up], ratio[self._down]
        self._lean, self._total = up - down, ratio.sum(axis=0)
        weights = 1 / (up + down)
        rest = ratio[-1] + 4 * (up * down * weights).sum(axis=0)
        plus = flattened(self._lean * weights / np.sqrt(rest))
        return GroupWeights(self._size, flattened(weights), plus[None])

    def target(self, aim: Aim) -> Vector:
        change = aim.centre - aim.drop * self._products
        if aim.corrected:
            change -= aim.corrected * self._crossed
        self._alone = change / self.z
        self._rise = (self._alone.sum(axis=0) + aim.shrink * self._spent) / self._total
        own = self._apart(self._alone) + aim.shrink * self._surplus
        return flattened(own - self._lean * self._rise)

    def follow(self, dr: Vector, dy: Vector) -> None:
        self._dy = as_columns(dy, self._size)
        slope = self._rise + (self._lean * self._dy).sum(axis=0) / self._total
        self._dz = np.concatenate([slope - self._dy, slope + self._dy, slope[None]])
        self._ds = self._alone - self._ratio * self._dz

    def longest(self, most: float) -> float:
        return min(to_boundary(self.s, self._ds), to_boundary(self.z, self._dz))

    def work(self) -> float:
        return float(self._dz[-1] @ self._spent - np.vdot(self._dy, self._surplus))

    def predicted(self) -> float:
        self._vanishing, self._crossed = self._ds < VANISHING * self.s, self._ds * self._dz
        return float(self._crossed.sum())

    def move(self, length: float) -> None:
        self.s, self.z = self.s + length * self._ds, self.z + length * self._dz

    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        inside = np.minimum(self._radius / self.s[:-1].sum(axis=0), 1.0)
        points, duals = flattened(self._apart(self.s) * inside), self.duals()
        slopes = np.abs(as_columns(duals, self._size)).max(axis=0)
        return points, duals, abs(float(self._radius @ slopes - points @ duals))

    def snapped(self, points: Vector) -> Vector:
        return points * ~flattened(self._vanishing[self._up] & self._vanishing[self._down])
