"""Choosing the penalties (the reciprocal steps) of the lifted route, and revising them."""

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import Rows
from fdrs_model.engine.units import Units
from fdrs_model.functions.base import Separable
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, geometric_mean, joined, largest, rms

UNBOUNDED = 1e15  # a bound this large says nothing about the variable's size
ROUNDED_ZERO = 1e-13
FIRST_REVISION = 5
GROWTH = 1.5  # of the interval between revisions, so that the metric settles
OFF = 2.0  # a smaller imbalance is not worth a factorization and Anderson's history
MOST_CHANGE = 100.0
STIFFEN_AFTER = 10
MOST_STIFFENINGS = 2
RANGE = (
    1e12  # how far the level may wander from its first value, as it does if there is no solution
)


def data_sizes(term: Term) -> Vector:
    """The size of the number that each row is compared with; zero where there is none."""
    if isinstance(term.function, Separable) and not term.function.finite:
        ends = [np.abs(end - term.offset) for end in term.function.interval()]
        low, high = (np.where(end < UNBOUNDED, end, 0.0) for end in ends)
        return np.where((low > 0) & (high > 0), np.minimum(low, high), low + high)
    return np.abs(term.offset)


def first_level(program: Program, units: Units) -> float:
    """A dual size over a primal size, or a curvature: what the data suggest."""
    pairs = list(zip(program.proximal, map(np.sqrt, units.rows), strict=True))
    slopes = [slope / w for t, w in pairs if (slope := t.function.slope()) is not None]
    dual = max(map(rms, [program.linear * np.sqrt(units.columns), *slopes]))
    sizes = joined([data_sizes(term) * w for term, w in pairs])
    sizes = np.sort(sizes[sizes > ROUNDED_ZERO * largest(sizes)])
    bends = (program.ridge + units.coupled_curvature) * units.columns
    curvature = 0.3 * geometric_mean(bends) * np.count_nonzero(bends) / bends.size
    if sizes.size and dual:
        return max(curvature, dual / sizes[(3 * sizes.size - 1) // 4])
    return curvature or dual or 1.0


class Balance:
    """The best penalty makes the copies and their duals equally far from the solution. How far each
    has just moved stands in for that."""

    def __init__(self, rows: Rows, exact: bool) -> None:
        self._free = ~rows.pinned
        self._count, self._next, self._stiffenings = 0, 1, 0 if exact else MOST_STIFFENINGS
        self._last: tuple[Vector, Vector] | None = None
        self._first: float | None = None

    def due(self) -> bool:
        self._count += 1
        if self._count < self._next:
            return False
        self._next = max(int(GROWTH * self._count), self._count + FIRST_REVISION)
        return bool(self._free.size)

    def propose(
        self, points: Vector, duals: Vector, residual: Vector, penalties: Vector, level: float
    ) -> tuple[float, Vector] | None:
        last, self._last = self._last, (points, duals)
        self._first = self._first or level
        if last is None:
            return None
        weights = self._free * penalties
        squares = residual * residual
        if (
            self._stiffenings < MOST_STIFFENINGS
            and self._count > STIFFEN_AFTER
            and (penalties - weights) @ squares > OFF**2 * (weights @ squares)
        ):
            self._stiffenings += 1  # the equalities are ill-conditioned, and hold up the rest
            return level, penalties * np.where(self._free, 1.0, MOST_CHANGE)
        primal = weights @ (points - last[0]) ** 2
        dual = (weights / penalties**2) @ (duals - last[1]) ** 2
        if not primal + dual > 1e-26 * (weights @ points**2):
            return None
        change = float(
            np.clip(np.sqrt(dual / primal) if primal else np.inf, 1 / MOST_CHANGE, MOST_CHANGE)
        )
        if 1 / OFF < change < OFF or not 1 / RANGE < level * change / self._first < RANGE:
            return None
        return level * change, penalties * change
