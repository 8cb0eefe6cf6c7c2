"""The second-order cone, and the epigraph of the squared norm."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.base import Cone, Grouped, Reduce, Set
from fdrs_model.functions.groups import as_columns, flattened, lengths
from fdrs_model.functions.roots import NEWTON_STEPS, quiet, unsettled
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price


@dataclass(frozen=True, eq=False)
class SecondOrderCone(Grouped, Cone):
    """The groups (t, x) of `size` with ‖x‖₂ ≤ t."""

    size: int

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns = as_columns(v, self.size)
        t, length = columns[0], lengths(columns[1:])
        height = np.maximum(0.5 * (t + length), 0.0)
        projected = columns * np.fmin(height / length, 1.0)
        projected[0] = np.maximum(height, t)
        return flattened(projected)


@dataclass(frozen=True, eq=False)
class Paraboloid(Grouped, Set):
    """The groups (t, x) of `size` with ‖x‖₂² ≤ t. The step of t is its own."""

    size: int

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns = as_columns(v, self.size)
        t, length = columns[0], lengths(columns[1:])
        ratio = 0.5 * step[:: self.size] / step[self.size - 1 :: self.size]
        radius = _cubic_root(ratio - t, ratio * length)
        inside = length * length <= t
        projected = columns * np.where(inside, 1.0, np.fmin(radius / length, 1.0))
        projected[0] = np.where(inside, t, radius * radius)
        return flattened(projected)

    def prox_cost(self, size: int) -> float:
        return price(calls=60, entries=4 * size + 80 * size / self.size)

    def tie(self, values: Vector, reduce: Reduce = np.mean) -> Vector:
        if self.size <= 2:
            return values
        tied = self.grouped(values).astype(float)
        tied[:, 1:] = reduce(tied[:, 1:], axis=1)[:, None]
        return tied.ravel()

    @quiet
    def support(self, y: Vector, step: Vector) -> tuple[Vector, float]:
        columns = as_columns(y, self.size)
        reach = lengths(columns[1:]) ** 2 / (-4 * columns[0])
        bounded = (columns[0] < 0) & np.isfinite(reach)
        return flattened(np.where(bounded, columns, 0.0)), float(reach[bounded].sum())

    def recession(self, d: Vector, step: Vector) -> tuple[Vector, float]:
        e = np.zeros_like(d)
        e[:: self.size] = np.maximum(d[:: self.size], 0.0)
        return e, 0.0


def _cubic_root(p: Vector, q: Vector) -> Vector:
    """The largest r with r³ + p r = q, for q ≥ 0, by Newton's method from just above it."""
    r = np.sqrt(np.maximum(-p, 0.0)) + np.fmin(np.cbrt(q), q / np.abs(p))
    for _ in range(NEWTON_STEPS):
        square = r * r
        change = np.where(r > 0, (square + p - q / r) / (3 * square + p), 0.0)
        r *= 1 - change
        if not unsettled(change):
            break
    return r
