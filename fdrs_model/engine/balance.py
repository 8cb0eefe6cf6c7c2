"""Choosing the penalties (the reciprocal steps) of the lifted route, and revising them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Mask, Vector, geometric_mean, joined, largest, rms
from fdrs_model.linear.precision import NEGLIGIBLE, UNMOVED

UNBOUNDED = 1e15  # a bound this large says nothing about the variable's size
CURVATURE_SHARE = 0.3  # of the mean curvature, which the least is well below
STIFFNESS = 1e4  # an equality's penalty over the others': as good as exact, yet it may be redundant
MOST_STIFFNESS = 1e8
INEXACT_STIFFNESS = 10.0  # the same where a large one would only slow conjugate gradients
FIRST_REVISION = 5
GROWTH = 1.5  # of the interval between revisions, so that the metric settles
OFF = 2.0  # a smaller imbalance is not worth a factorization and Anderson's history
VISIBLE_LAG = 1e-24  # a smaller squared lag, beside the point, may be rounding
MOST_CHANGE = 100.0
RANGE = 1e12  # how far the level may wander, as it does without end if there is no solution
BELOW_CURVATURE = 1e-7  # how far it may fall while no bound is active


@dataclass(frozen=True)
class Levels:
    """The penalties, in the units of the equilibration."""

    level: float
    stiffness: float
    curvature: float  # equalities are never softer than g, however low the level
    lowest: float
    highest: float

    def of(self, pinned: Mask) -> Vector:
        return np.where(pinned, self.stiffness * max(self.level, self.curvature), self.level)


def data_sizes(term: Term) -> Vector:
    """The size of the number that each row is compared with; zero where there is none."""
    return distances(term.function, term.offset)


def distances(function: Function, point: Vector) -> Vector:
    """From each entry to the nearest end or outer kink that it is not on; zero if there is none."""
    if isinstance(function, PiecewiseLinear):
        ends: Any = function.kinks[:, 0], function.kinks[:, -1]
    elif isinstance(function, Separable) and not function.finite:
        ends = function.interval()
    else:
        return np.abs(point)
    low, high = (np.where((size := abs(end - point)) < UNBOUNDED, size, 0.0) for end in ends)
    return np.where((low > 0) & (high > 0), np.minimum(low, high), low + high)


def first_levels(program: Program, scaling: Scaling, exact: bool, step: float | None) -> Levels:
    """A dual size over a primal size, or a curvature: what the data suggest."""
    pairs = list(zip(program.proximal, map(np.sqrt, scaling.rows), strict=True))
    slopes = [slope / w for t, w in pairs if (slope := t.function.slope()) is not None]
    dual = max(map(rms, [program.linear * np.sqrt(scaling.columns), *slopes]))
    sizes = joined([data_sizes(term) * w for term, w in pairs])
    sizes = sizes[sizes > NEGLIGIBLE * largest(sizes)]
    bends = (program.ridge + scaling.coupled_curvature) * scaling.columns
    curvature = CURVATURE_SHARE * geometric_mean(bends) * np.count_nonzero(bends) / bends.size
    level = curvature or dual or 1.0
    if sizes.size and dual:
        upper_quartile = (3 * sizes.size - 1) // 4
        level = max(curvature, dual / np.partition(sizes, upper_quartile)[upper_quartile])
    level = level if step is None else level / step
    lowest = max(level / RANGE, BELOW_CURVATURE * curvature)
    stiffness = STIFFNESS if exact else INEXACT_STIFFNESS
    return Levels(level, stiffness, curvature * exact, lowest, level * RANGE)


class Balance:
    """The best penalty makes the copies and their duals equally far from the solution. How far each
    has just moved stands in for that."""

    def __init__(self, pinned: Mask, first: int) -> None:
        self._free = ~pinned
        self._count, self._next = 0, first
        self._last: tuple[Vector, Vector] | None = None

    def due(self) -> bool:
        self._count += 1
        if self._count < self._next:
            return False
        self._next = max(int(GROWTH * self._count), self._count + FIRST_REVISION)
        return bool(self._free.size)

    def propose(
        self, points: Vector, duals: Vector, residual: Vector, penalties: Vector, levels: Levels
    ) -> Levels | None:
        last, self._last = self._last, (points, duals)
        if last is None:
            return None
        weights, squares = self._free * penalties, residual * residual
        if STIFFNESS <= levels.stiffness < MOST_STIFFNESS and self._count > 2 * FIRST_REVISION:
            lag = (penalties - weights) @ squares
            if lag > OFF**2 * (weights @ squares) and lag > VISIBLE_LAG * (penalties @ points**2):
                # The equalities are ill-conditioned, and hold up the rest.
                return replace(levels, stiffness=MOST_CHANGE * levels.stiffness)
        primal = weights @ (points - last[0]) ** 2
        dual = (weights / penalties**2) @ (duals - last[1]) ** 2
        if not primal + dual > UNMOVED * (weights @ points**2):
            return None
        change = min(
            max(np.sqrt(dual / primal) if primal else np.inf, 1 / MOST_CHANGE), MOST_CHANGE
        )
        level = float(min(max(levels.level * change, levels.lowest), levels.highest))
        return None if 1 / OFF < level / levels.level < OFF else replace(levels, level=level)
