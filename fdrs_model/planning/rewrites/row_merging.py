"""Bounds on multiples of one quantity, merged into the tightest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.linear.selection import Selection

TOUCHING = 1e-12  # bounds that cross by this much, relatively, are equal


@dataclass(frozen=True, eq=False)
class Rows:
    """Row rows[k] of a term's map (row k if None) is scales[k] times quantity targets[k]."""

    term: Term
    rows: Indices | None
    targets: Indices
    scales: Vector

    def of(self, values: Vector) -> Vector:
        return values if self.rows is None else values[self.rows]

    @cached_property
    def ends(self) -> tuple[Vector, Vector]:
        """The term's domain as bounds on the quantities."""
        offset = self.term.offset
        low, high = (self.of(end - offset) / self.scales for end in self.term.function.interval())  # type: ignore[attr-defined]
        return np.minimum(low, high), np.maximum(low, high)


def own_rows(term: Term) -> Rows:
    """A term on a selection, as rows on the variables themselves."""
    assert isinstance(term.map, Selection)
    return Rows(term, None, term.map.indices, term.map.scales)


class Bounds:
    """The tightest bounds on `size` quantities, and which row set each."""

    def __init__(
        self, parts: list[Rows], size: int, empty: dict[Term, Vector] | None = None
    ) -> None:
        """`empty` proves that a row which reads nothing misses its bounds."""
        self.parts, self._empty = parts, empty
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        for part in parts:
            np.maximum.at(self.lower, part.targets, part.ends[0])
            np.minimum.at(self.upper, part.targets, part.ends[1])

    def box(self) -> Box:
        return Box(np.minimum(self.lower, self.upper), self.upper)

    @cached_property
    def contradiction(self) -> dict[Term, Vector] | None:
        """Multipliers that prove two bounds to cross, if any do."""
        if self._empty:
            return self._empty
        if not (crossed := (self.lower > self.upper).nonzero()[0]).size:
            return None
        low, high = self.lower[crossed], self.upper[crossed]
        crossed = crossed[low - high > TOUCHING * (np.abs(low) + np.abs(high))]
        if not crossed.size:
            return None
        unit, duals = np.zeros(self.lower.size), dict[Term, Vector]()
        unit[crossed[0]] = 1 / (self.lower - self.upper)[crossed[0]]  # so that they prove 0 ≥ 1
        self.share(unit, duals)
        self.share(-unit, duals)
        return duals

    def share(self, multipliers: Vector, duals: dict[Term, Vector]) -> None:
        """Add each quantity's multiplier to the dual of one row that sets its bound."""
        left = multipliers.copy()
        for part in self.parts:
            if part.term not in duals:
                duals[part.term] = np.zeros(part.term.size)
            own, (low, high), targets = left[part.targets], part.ends, part.targets
            if not np.count_nonzero(own):
                continue
            sets = (
                ((own > 0) & (high == self.upper[targets]))
                | ((own < 0) & (low == self.lower[targets]))
            ).nonzero()[0]
            if sets.size:
                owner = np.empty(left.size, dtype=np.intp)
                owner[targets[sets]] = sets
                sets = sets[owner[targets[sets]] == sets]
                rows = sets if part.rows is None else part.rows[sets]
                duals[part.term][rows] += own[sets] / part.scales[sets]
                left[targets[sets]] = 0
