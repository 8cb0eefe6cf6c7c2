"""Bounds on multiples of one quantity, merged into the tightest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Vector, joined, lean
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse

TOUCHING = 1e-12  # bounds that cross by this much, relatively, are equal
GROSS = 1e-2  # and by this much, contradict each other whatever the tolerance
PLAIN = 1e-8  # a smaller contradiction may be noise, which only the answer's size can tell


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
        return lean(np.minimum(low, high)), lean(np.maximum(low, high))


def own_rows(term: Term) -> Rows:
    """A term on a selection, as rows on the variables themselves."""
    assert isinstance(term.map, Selection)
    return Rows(term, None, term.map.indices, term.map.scales)


@dataclass(frozen=True, eq=False)
class Singletons:
    """A map's rows that read one variable, and the map of the others."""

    rows: Indices | None
    columns: Indices
    scales: Vector
    other_rows: Indices
    others: LinearMap | None


def singletons(linear: LinearMap) -> Singletons | None:
    return linear.remember("singletons", None, lambda: _singletons(linear))


def _singletons(linear: LinearMap) -> Singletons | None:
    if isinstance(linear, Selection):
        single, columns, scales = linear.scales != 0, linear.indices, linear.scales
    elif isinstance(linear, Sparse) and linear.matrix.nnz:
        matrix = linear.matrix
        starts = np.minimum(matrix.indptr[:-1], matrix.nnz - 1)
        columns, scales = matrix.indices[starts].astype(np.intp), matrix.data[starts]
        single = (np.diff(matrix.indptr) == 1) & (scales != 0)
    else:
        return None
    rows, others = np.flatnonzero(single), np.flatnonzero(~single)
    if not others.size:
        return Singletons(None, columns, scales, others, None)
    return (
        Singletons(rows, columns[rows], scales[rows], others, linear.rows(others))
        if rows.size
        else None
    )


def empty_rows(linear: LinearMap) -> Indices:
    if isinstance(linear, Sparse):
        return np.flatnonzero(np.diff(linear.matrix.indptr) == 0)
    return np.flatnonzero(linear.scales == 0 if isinstance(linear, Selection) else [])


class Bounds:
    """The tightest bounds on `size` quantities, and which row set each."""

    def __init__(
        self, parts: list[Rows], size: int, empty: dict[Term, Vector] | None = None
    ) -> None:
        """`empty` proves that a row which reads nothing misses its bounds."""
        self.parts, self._empty = parts, empty
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        targets, *ends = self._all_rows()
        np.maximum.at(lower, targets, ends[0])
        np.minimum.at(upper, targets, ends[1])
        self.lower, self.upper, self._count = lean(lower), lean(upper), targets.size

    def _all_rows(self) -> tuple[Indices, Vector, Vector]:
        """Their quantities, and their two ends."""
        low, high = (joined([part.ends[side] for part in self.parts]) for side in (0, 1))
        return joined([part.targets for part in self.parts]).astype(np.intp, copy=False), low, high

    @cached_property
    def _owners(self) -> tuple[Indices, Indices]:
        """Of all parts' rows, one that sets each lower and each upper bound. Where there is none,
        it is one past the last."""
        owners, (targets, *ends) = np.full((2, self.lower.size), self._count), self._all_rows()
        for owner, own, end in zip(owners, ends, (self.lower, self.upper), strict=True):
            sets = (own == end[targets]).nonzero()[0][::-1]
            owner[targets[sets]] = sets
        return owners[0], owners[1]

    @cached_property
    def box(self) -> Box:
        """Bounds that cross meet at the firmer one, or else at the one nearer to zero."""
        if not (crossed := self.lower > self.upper).any():
            return Box(self.lower, self.upper)
        firmness = np.zeros((2, self.lower.size))
        for part in self.parts:  # an equality yields to an inequality, and that to a domain
            own = (part.ends[0] < part.ends[1]) + float(not part.term.function.indicator)
            for side, end in enumerate((self.lower, self.upper)):
                sets = part.ends[side] == end[part.targets]
                np.maximum.at(firmness[side], part.targets, own * sets)
        nearer = np.abs(self.lower) < np.abs(self.upper)
        lower_wins = np.where(firmness[0] == firmness[1], nearer, firmness[0] > firmness[1])
        met = np.where(lower_wins, self.lower, self.upper)
        return Box(np.where(crossed, met, self.lower), np.where(crossed, met, self.upper))

    @cached_property
    def crossed(self) -> Indices:
        if not (found := (self.lower > self.upper).nonzero()[0]).size:
            return found
        low, high = self.lower[found], self.upper[found]
        return found[~(low - high < TOUCHING * (np.abs(low) + np.abs(high)))]

    @cached_property
    def contradiction(self) -> dict[Term, Vector] | None:
        """Multipliers that prove two bounds to cross grossly, if any do. A bound of zero has no
        size to tell that by."""
        if self._empty or not self.crossed.size:
            return self._empty
        low, high = self.lower[self.crossed], self.upper[self.crossed]
        sizes = np.abs(low) + np.abs(high)
        gross = (low - high >= GROSS * sizes) & (
            np.minimum(abs(low), abs(high)) > GROSS * sizes + PLAIN
        )
        return self.proof(self.crossed[gross][0]) if gross.any() else None

    def proof(self, quantity: int) -> dict[Term, Vector]:
        """Multipliers under which its bounds add up to 0 ≥ 1."""
        unit, duals = np.zeros(self.lower.size), dict[Term, Vector]()
        unit[quantity] = 1 / (self.lower[quantity] - self.upper[quantity])
        self.share(unit, duals)
        self.share(-unit, duals)
        return duals

    def share(self, multipliers: Vector, duals: dict[Term, Vector]) -> None:
        """Add each quantity's multiplier to the dual of one row that sets its bound."""
        shares, start = np.zeros(self._count + 1), 0
        shares[np.where(multipliers < 0, *self._owners)] = multipliers
        for part in self.parts:
            own = shares[start : (start := start + part.targets.size)] / part.scales
            if part.rows is not None:
                own, whole = np.zeros(part.term.size), own
                own[part.rows] = whole
            duals[part.term] = duals[part.term] + own if part.term in duals else own
