"""Kinks, bounds and equalities, and with them Huber's function and the logarithm.

Each is a corner at a place p, with a multiplier y in [low, high]:

    r − p = s⁺ − s⁻ + softness · y        s⁺ (high − y) = μ + floor        s⁻ (y − low) = μ

An infinite end drops its slack. Huber's function is a soft corner, and −w log r has the floor w.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrs_model.engine.interior.barriers.base import (
    VANISHING,
    Aim,
    Barrier,
    Start,
    log_gap,
    to_boundary,
)
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.exponential import NegLog
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import Huber
from fdrs_model.functions.roots import positive_root
from fdrs_model.linear.arrays import TINY, Indices, Vector, as_slice, spans
from fdrs_model.linear.runs import Runs

# Among many pairs a few always cut the step short. So some may overshoot, and are held back alone:
# that leaves a residual on their rows, which the next step removes.
SPARED = 0.002  # of the pairs
OVERSHOOT = 2.0  # times the step to the boundary, at most
CROWDED, HELD = 0.009, 0.1  # one that would keep less than the first share keeps the second


@dataclass(frozen=True, eq=False)
class Edges:
    """Corners as a table. A row's dual is its `base` plus its corners' multipliers."""

    rows: Indices
    places: Vector
    low: Vector
    high: Vector
    softness: Vector
    floors: Vector
    base: Vector


def has_corners(function: Function) -> bool:
    return isinstance(function, Box | Bounded | PiecewiseLinear | Huber | NegLog)


def edges_of(terms: list[tuple[Function, int]]) -> Edges:
    """Equalities first, then corners with a high end only, with both, and with a low end only."""
    places, parts = spans([size for _, size in terms]), []
    base = np.zeros(places[-1].stop)
    for (function, _), span in zip(terms, places, strict=True):
        for edge in _edges(function, np.arange(span.start, span.stop), base[span]):
            if edge[0].size:
                parts.append(np.empty((6, edge[0].size)))
                for line, values in zip(parts[-1], edge, strict=True):
                    line[:] = values
    table = np.concatenate(parts, axis=1) if parts else np.zeros((6, 0))
    has_low, has_high = np.isfinite(table[2:4])
    kinds = np.where(has_low, 3 - has_high, has_high)
    if (kinds[1:] < kinds[:-1]).any():
        table = table.take(np.argsort(kinds, kind="stable"), axis=1)
    rows, at, low, high, softness, floors = table
    return Edges(rows.astype(np.intp), at, low, high, softness, floors, base)


def _edges(function: Function, rows: Indices, base: Vector) -> Iterator[tuple[Any, ...]]:
    inner = function.inner if isinstance(function, Bounded) else function
    if isinstance(function, Box | Bounded):
        lower, upper = function.interval()
        free = lower < upper
        yield rows[~free], lower[~free], -np.inf, np.inf, 0.0, 0.0
        # A smooth function keeps to its own domain, which needs no second barrier.
        own = -np.inf if inner is function else inner.interval()[0]  # type: ignore[attr-defined]
        below, above = free & (lower > own), free & (upper < np.inf)
        yield rows[below], lower[below], -np.inf, 0.0, 0.0, 0.0
        yield rows[above], upper[above], 0.0, np.inf, 0.0, 0.0
    if isinstance(inner, PiecewiseLinear):
        base += inner.slopes[:, 0]
        for kink, places in enumerate(inner.kinks.T):
            jumps = inner.slopes[:, kink + 1] - inner.slopes[:, kink]
            real = jumps > 0
            yield rows[real], places[real], 0.0, jumps[real], 0.0, 0.0
    elif isinstance(inner, Huber):
        real = inner.lower < inner.upper
        weight = inner.weight[real]
        yield rows[real], 0.0, weight * inner.lower[real], weight * inner.upper[real], 1 / weight, 0
    elif isinstance(inner, NegLog):
        yield rows, 0.0, -np.inf, 0.0, 0.0, inner.weight


class Corners(Barrier):
    """s and z hold the pairs of the high ends, then those of the low ends."""

    reads_rows = False

    def __init__(self, edges: Edges, start: Start) -> None:
        self._edges, self._rows = edges, Runs(edges.rows, start.rows.size)
        self._one_each = self._rows.is_identity
        self._high, self._low = (
            as_slice(np.flatnonzero(np.isfinite(end))) for end in (edges.high, edges.low)
        )
        self._split = edges.high[self._high].size
        self._softness = edges.softness if edges.softness.any() else None
        self._floors = self._paired(edges.floors, 1) if edges.floors.any() else None
        self._begin(start)
        self.degree, self._spared = self.s.size, int(SPARED * self.s.size)
        # By the last predictor, and by that of the last step that was taken.
        self._falling = self._vanishing = np.zeros(self.s.size, dtype=bool)

    def _paired(self, values: Vector, sign: int) -> Vector:
        low = values[self._low]
        return np.concatenate([values[self._high], low if sign > 0 else -low])

    def _by_corner(self, total: Vector, pairs: Vector, sign: int) -> Vector:
        """Add each corner's high pair to `total`, and its low one with the sign."""
        total[self._high] += pairs[: self._split]
        if sign > 0:
            total[self._low] += pairs[self._split :]
        else:
            total[self._low] -= pairs[self._split :]
        return total

    def _begin(self, start: Start) -> None:
        edges, take = self._edges, self._rows.take
        away = self._paired(take(start.rows) - edges.places, -1)
        # A kink can be centred where it is. A bound moves inside by the row's reach.
        smoothing = 2 * start.mu / self._paired(edges.high - edges.low, 1)
        centred = 0.5 * smoothing + positive_root(away, 0.25 * smoothing**2 + TINY)
        inside = np.maximum(away, 0.0) + self._paired(take(start.reach), 1)
        self.s = np.where(smoothing > 0, centred, inside)
        self.z = (start.mu if self._floors is None else start.mu + self._floors) / self.s
        self.y = take(start.duals - edges.base).copy()
        self.y[self._high] = edges.high[self._high] - self.z[: self._split]
        self.y[self._low] = edges.low[self._low] + self.z[self._split :]

    def duals(self) -> Vector:
        return self._edges.base + self._rows.added(self.y)

    def weigh(self, rows: Vector, regularization: Vector) -> Vector:
        self._ratio, self._products = self.s / self.z, self.s * self.z
        if self._floors is not None:
            self._products -= self._floors
        self.excess = float(np.abs(self._products).sum())
        self._surplus = self._by_corner(self._edges.places - self._rows.take(rows), self.s, -1)
        compliance = self._by_corner(self._rows.take(regularization).copy(), self._ratio, 1)
        if self._softness is not None:
            self._surplus += self._softness * self.y
            compliance += self._softness
        self._weights = 1 / compliance
        if self._one_each:
            return self._weights
        total = self._rows.added(self._weights)
        self._shares = self._weights / self._rows.take(total)
        return total

    def target(self, aim: Aim) -> Vector:
        change = aim.centre - aim.drop * self._products
        if aim.corrected:
            change -= aim.corrected * self._crossed
        self._alone = change / self.z  # the change of s if z stayed
        self._targets = self._by_corner(aim.shrink * self._surplus, self._alone, -1)
        if self._one_each:
            return self._targets
        self._row_targets = self._rows.added(self._shares * self._targets)
        return self._row_targets

    def follow(self, dr: Vector, dy: Vector) -> None:
        self._dy = dy
        if not self._one_each:  # dr would do too, but a stiff corner magnifies its rounding
            apart = self._rows.take(self._row_targets) - self._targets
            self._dy = self._shares * self._rows.take(dy) + self._weights * apart
        self._dz = np.concatenate([-self._dy[self._high], self._dy[self._low]])
        self._ds = self._alone - self._ratio * self._dz

    def longest(self, most: float) -> float:
        if not self._spared:
            return min(to_boundary(self.s, self._ds), to_boundary(self.z, self._dz))
        rises = np.minimum(self._ds / self.s, self._dz / self.z)
        steepest = rises.min()
        steep = rises[rises < steepest / OVERSHOOT]
        rise = steepest / OVERSHOOT
        if steep.size > self._spared:
            rise = np.partition(steep, self._spared)[self._spared]
        return np.inf if rise >= 0 else -1 / float(rise)

    def work(self) -> float:
        return -float(self._dy @ self._surplus)

    def predicted(self) -> float:
        self._falling, self._crossed = self._ds < VANISHING * self.s, self._ds * self._dz
        return float(self._crossed.sum())

    def move(self, length: float) -> None:
        ds, dz, dy = length * self._ds, length * self._dz, length * self._dy
        if self._spared:
            ds = np.where(ds < (CROWDED - 1) * self.s, (HELD - 1) * self.s, ds)
            held = np.where(dz < (CROWDED - 1) * self.z, (HELD - 1) * self.z - dz, 0.0)
            dy = self._by_corner(dy, -held, -1)
            dz = np.concatenate([-dy[self._high], dy[self._low]])
        self.s += ds
        self.z += dz
        self.y += dy
        self._vanishing = self._falling

    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        edges = self._edges
        points = rows.copy()
        duals = edges.base + self._rows.added(np.minimum(np.maximum(self.y, edges.low), edges.high))
        # The gap is that at the nearest point of the domain, which the slacks may not have reached.
        bounds = self._softness is None or edges.softness == 0
        for end, keep in ((edges.low, np.maximum), (edges.high, np.minimum)):
            walls = np.flatnonzero(np.isinf(end) & bounds)
            points[edges.rows[walls]] = keep(points[edges.rows[walls]], edges.places[walls])
        away = self._rows.take(points) - edges.places - edges.softness * self.y
        products = np.maximum(self._paired(away, -1), 0.0) * self.z
        if self._floors is None:
            return points, duals, float(products.sum())
        logs = self._floors > 0
        return points, duals, products[~logs].sum() + log_gap(products[logs], self._floors[logs])

    def snapped(self, points: Vector) -> Vector:
        edges = self._edges
        moving = self._by_corner(edges.softness + edges.floors, 1.0 - self._vanishing, 1)
        at_bound = np.flatnonzero(moving == 0)
        points[edges.rows[at_bound]] = edges.places[at_bound]
        return points
