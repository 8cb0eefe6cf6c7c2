"""The Moreau envelope of all bounds and piecewise-linear terms, as a sum of clipped lines.

A row's multiplier is base + Σ clip(force, low, high) over its kinks and bounds, where
force = y − shift + ρ · (argument − place). Following the forces, and not argument + y/ρ, keeps the
multipliers exact however large ρ is.
"""

import numpy as np

from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, as_slice, joined


class Hinges:
    def __init__(self, terms: list[tuple[Term, slice]], size: int) -> None:
        self.size, self.base = size, np.zeros(size)
        parts: list[list[Vector]] = [[], [], [], [], []]
        for term, span in terms:
            for edge in self._edges(term.function, span):
                for part, values in zip(parts, np.broadcast_arrays(*edge), strict=True):
                    part.append(values)
        rows, self.places, self.shifts, self.low, self.high = (joined(part) for part in parts)
        self.rows = rows.astype(np.intp)
        self._key = as_slice(self.rows)
        self._one_each = isinstance(self._key, slice) and self.rows.size == size

    def _edges(self, function: Function, span: slice) -> list[tuple[Vector | float, ...]]:
        """Each is (rows, places, shifts, low, high)."""
        rows = np.arange(span.start, span.stop)
        pieces = function.inner if isinstance(function, Bounded) else function
        lower, upper = (np.broadcast_to(end, rows.shape) for end in function.interval())  # type: ignore[attr-defined]
        free, edges = lower < upper, list[tuple[Vector | float, ...]]()
        first = last = np.zeros(rows.size)
        if isinstance(pieces, PiecewiseLinear):
            first, last = pieces.slopes[:, 0], pieces.slopes[:, -1]
            self.base[span] = first * free
            jumps = np.diff(pieces.slopes, axis=1)
            row, kink = np.nonzero((jumps > 0) & free[:, None])
            places = np.clip(pieces.kinks[row, kink], lower[row], upper[row])
            edges.append((rows[row], places, pieces.slopes[row, kink], 0.0, jumps[row, kink]))
        for kept, places, shifts, low, high in (
            (free & np.isfinite(lower), lower, first, -np.inf, 0.0),
            (free & np.isfinite(upper), upper, last, 0.0, np.inf),
            (~free, lower, 0 * first, -np.inf, np.inf),
        ):
            edges.append((rows[kept], places[kept], shifts[kept], low, high))
        return edges

    def begin(self, arguments: Vector, duals: Vector, penalties: Vector) -> None:
        self._penalties = penalties[self._key]
        away = arguments[self._key] - self.places
        self._forces = duals[self._key] - self.shifts + self._penalties * away

    def _by_row(self, values: Vector) -> Vector:
        return (
            values
            if self._one_each
            else np.bincount(self.rows, values, self.size).astype(float, copy=False)
        )

    def _clipped(self, forces: Vector) -> Vector:
        return np.minimum(np.maximum(forces, self.low), self.high)

    def duals(self) -> Vector:
        self._now = self._clipped(self._forces)
        return self.base + self._by_row(self._now)

    def weights(self, barrier: float) -> Vector:
        """Each row's curvature: ρ on a corner, and about barrier / distance² away from one."""
        reach = np.sqrt(barrier * self._penalties) + TINY
        return self._by_row(
            self._penalties * (reach / (reach + np.abs(self._forces - self._now))) ** 2
        )

    def aim(self, change: Vector) -> None:
        """Take `change` in the arguments as the direction for `rise`, `root` and `move`."""
        self._change = change[self._key]
        self._push = self._penalties * self._change

    def rise(self, t: float) -> float:
        """How much the envelope's slope along the direction has grown at t."""
        return float(self._change @ (self._clipped(self._forces + t * self._push) - self._now))

    def root(self, descent: float, bend: float) -> float:
        """The t at which descent + t · bend + rise(t) is zero."""
        forces, push = self._forces, self._push
        stiffness = self._change * push
        to_low, to_high = (self.low - forces) / push, (self.high - forces) / push
        enter, leave = np.minimum(to_low, to_high), np.maximum(to_low, to_high)
        bend += float(stiffness @ ((enter <= 0) & (leave > 0)))
        for reach in (1.0, np.inf):  # the root is nearly always before 1, which few corners are
            entering, leaving = (np.flatnonzero((at > 0) & (at < reach)) for at in (enter, leave))
            corners = np.concatenate([enter[entering], leave[leaving]])
            order = np.argsort(corners)
            jumps = np.concatenate([stiffness[entering], -stiffness[leaving]])[order]
            corners = np.concatenate([[0.0], corners[order]])
            bends = np.cumsum(np.concatenate([[bend], jumps]))
            slopes = np.cumsum(np.concatenate([[descent], bends[:-1] * np.diff(corners)]))
            piece = int(np.argmax(np.append(slopes[1:], 0.0) >= 0))
            t = (
                corners[piece] - slopes[piece] / bends[piece]
                if bends[piece] > 0
                else corners[piece]
            )
            if t <= 1.01:
                break
        return float(t)

    def move(self, t: float) -> None:
        self._forces = self._forces + t * self._push

    def snapped(self, points: Vector) -> Vector:
        """The points, with those that rest on a kink or a bound exactly there."""
        at_bound, points = np.flatnonzero(self._forces == self._now), points.copy()
        points[self.rows[at_bound]] = self.places[at_bound]
        return points
