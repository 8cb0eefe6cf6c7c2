"""The soft maximum of each group."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.base import Grouped
from fdrs_model.functions.groups import as_columns, flattened
from fdrs_model.functions.roots import NEWTON_STEPS, quiet, wright_omega
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.precision import ROUNDING
from fdrs_model.linear.prices import price
from fdrs_model.linear.weights import GroupWeights


@dataclass(frozen=True, eq=False)
class LogSumExp(Grouped):
    """f(x) = Σ w log Σᵢ exp xᵢ over groups of `size`."""

    weight: Vector
    size: int

    smooth = True

    def _odds(self, x: Vector) -> tuple[Matrix, Vector]:
        """exp(x − top), and each group's top."""
        columns = as_columns(x, self.size)
        top = columns.max(axis=0)
        odds = columns - top
        return np.exp(odds, out=odds), top

    @quiet
    def value(self, x: Vector) -> float:
        odds, top = self._odds(x)
        return float(self.weight @ (top + np.log(odds.sum(axis=0))))

    @quiet
    def gradient(self, x: Vector) -> Vector:
        odds, _ = self._odds(x)
        odds *= self.weight / odds.sum(axis=0)
        return flattened(odds)

    def curvature(self) -> Vector:
        return np.repeat(0.5 * self.weight, self.size)

    @quiet
    def group_hessian(self, x: Vector) -> GroupWeights:
        """w (diag p − ppᵀ), which is the variance under p."""
        none = np.zeros((0, x.size))
        return GroupWeights(self.size, self.gradient(x), none, np.ones(x.size), 0 * self.weight)

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        # Entry i moves by ω(vᵢ + level), and the moves sum to the pull: convex in the level.
        columns = as_columns(v, self.size)
        pull = step[:: self.size] * self.weight
        gaps = columns - columns.max(axis=0)
        level = pull + np.log(pull)  # the top entry alone would do it here
        for _ in range(NEWTON_STEPS):
            moves = wright_omega(gaps + level)
            rates = moves / (1 + moves)
            change = (moves.sum(axis=0) - pull) / rates.sum(axis=0)
            if not (change > ROUNDING * (1 + np.abs(level))).any():
                break
            level -= change
        return flattened(columns - (moves - rates * change))

    def prox_cost(self, size: int) -> float:
        return price(calls=100, entries=300 * size)

    def slope(self) -> Vector:
        return np.repeat(self.weight / self.size, self.size)

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        return d, float(self.weight @ as_columns(d, self.size).max(axis=0))
