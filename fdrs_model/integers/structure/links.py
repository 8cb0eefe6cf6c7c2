"""Continuous variables that a binary one switches off, found by probing.

Each binary variable is set to each value, and the short rows say what follows. So a link is found
however it is spelled: by `abs`, two inequalities, a group's norm, or a chain of other variables.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.functions.term import Term
from fdrs_model.integers.structure.rows import INEXACT, ROUNDED, Rows
from fdrs_model.linear.arrays import Indices, Vector

LONGEST_ROW = 5  # entries
DEPTH = 4  # of a chain of implications
MOST_VISITS = 500_000  # to rows, in one round
STEEP = 1e30  # x² ≤ t bounds x by no multiple of t, but a t of zero switches it off all the same


@dataclass(frozen=True, eq=False)
class Links:
    """Link k is one side of a variable. Its excess, signs[k] · (x[columns[k]] − rests[k]), is at
    most zero unless x[switches[k]] equals ons[k]. Then it is at most most[k], and at least least[k]
    if that is positive."""

    columns: Indices
    signs: Vector
    rests: Vector
    switches: Indices
    ons: Vector
    least: Vector
    most: Vector

    def take(self, chosen: Indices) -> "Links":
        return Links(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def excess(self, x: Vector) -> Vector:
        return np.maximum(self.signs * (x[self.columns] - self.rests), 0.0)

    def states(self, x: Vector) -> Vector:
        """How far each is switched on, from 0 to 1."""
        return np.where(self.ons == 1, x[self.switches], 1 - x[self.switches])

    @cached_property
    def _above(self) -> Vector:
        return self.signs > 0

    def forced(self, lower: Vector, upper: Vector, rows: Rows) -> tuple[Vector, Vector]:
        """These bounds, with each switch on whose variable's own bounds leave out its rest."""
        nearest = np.where(self._above, rows.lower[self.columns], rows.upper[self.columns])
        is_on = self.signs * (nearest - self.rests) > INEXACT * np.abs(nearest)
        lower, upper = lower.copy(), upper.copy()
        lower[self.switches[is_on & (self.ons == 1)]] = 1
        upper[self.switches[is_on & (self.ons == 0)]] = 0
        return lower, upper

    def impose(self, lower: Vector, upper: Vector) -> None:
        """Tighten the bounds of the variables whose switches these bounds hold off."""
        off = np.where(self.ons == 1, upper[self.switches] == 0, lower[self.switches] == 1)
        np.minimum.at(upper, self.columns[off & self._above], self.rests[off & self._above])
        np.maximum.at(lower, self.columns[off & ~self._above], self.rests[off & ~self._above])


class _Probes:
    """Place 2j is the upper bound of x_j, and 2j + 1 that of −x_j. Probe 2k + v sets the k-th
    binary variable to v, and a key is a probe and a place."""

    def __init__(self, matrix: sp.csr_array, ends: Vector, most: Vector, binaries: Indices) -> None:
        short = np.flatnonzero(np.diff(matrix.indptr) <= LONGEST_ROW)
        matrix, self._ends, self._most = matrix[short], ends[short], np.r_[most, 0.0, 0.0]
        self.span, lengths = self._most.size, np.diff(matrix.indptr)
        filled = np.arange(lengths.max(initial=1)) < lengths[:, None]
        self._places, self._sizes = np.full(filled.shape, most.size), np.zeros(filled.shape)
        self._places[filled] = 2 * matrix.indices + (matrix.data < 0)
        self._sizes[filled] = np.abs(matrix.data)
        cells = self._places[filled] ^ 1, np.nonzero(filled)[0]
        self._readers = sp.csr_array((np.ones(matrix.nnz), cells), (self.span, max(short.size, 1)))
        values = np.tile([0, 1], binaries.size)
        self.keys = np.arange(values.size) * self.span + 2 * binaries.repeat(2) + values
        self.values, self.depths = -1.0 * values, np.zeros(values.size)
        fresh = self.keys
        for depth in range(1, DEPTH + 1):
            fresh = self._follow(fresh, depth) if fresh.size else fresh

    def bound(self, probes: Indices, places: Indices) -> Vector:
        keys = probes * self.span + places
        at = np.minimum(self.keys.searchsorted(keys), self.keys.size - 1)
        return np.where(self.keys[at] == keys, self.values[at], self._most[places])

    def _follow(self, fresh: Indices, depth: int) -> Indices:
        probes, places = np.divmod(fresh, self.span)
        if np.diff(self._readers.indptr)[places].sum() > MOST_VISITS:
            return fresh[:0]
        visits = self._readers[places]
        probes, rows = probes.repeat(np.diff(visits.indptr))[:, None], visits.indices
        places, sizes = self._places[rows], self._sizes[rows]
        terms = (sizes * self.bound(probes, places ^ 1))[:, None, :]
        terms = np.where(np.eye(sizes.shape[1], dtype=bool), 0.0, terms)
        room = self._ends[rows, None] + terms.sum(axis=2)
        room[np.abs(room) < 4e-16 * np.abs(terms).sum(axis=2)] = 0.0
        better = (sizes > 0) & (room / sizes < self.bound(probes, places))
        fresh = (probes * self.span + places)[better]
        keys, values = np.r_[self.keys, fresh], np.r_[self.values, (room / sizes)[better]]
        order = np.lexsort((values, keys))
        order = order[np.r_[True, np.diff(keys[order]) > 0]]
        self.depths = np.r_[self.depths, np.full(fresh.size, depth)][order]
        self.keys, self.values = keys[order], values[order]
        return np.unique(fresh)


def links_of(rows: Rows, terms: tuple[Term, ...], lower: Vector, upper: Vector) -> Links:
    """`lower` and `upper` are the root's bounds."""
    binaries = np.flatnonzero(rows.is_integer & (lower == 0) & (upper == 1))
    if not binaries.size or rows.is_integer.all():
        return Links(*(np.zeros(0, dtype=np.intp),) * len(fields(Links)))
    blocks = [rows.one_sided, *filter(None, map(_implied_by_cones, terms))]
    matrix = sp.csr_array(sp.vstack([own for own, _ in blocks], format="csr"))
    most = np.column_stack([upper, -lower]).ravel()
    probing = _Probes(matrix, np.concatenate([ends for _, ends in blocks]), most, binaries)
    return _links(probing, _rests(probing, most), most, rows, binaries)


def _rests(probing: _Probes, most: Vector) -> Vector:
    """For each column, a value that a probe holds it at, or else one that two probes hold it on
    either side of, as with long and short positions. NaN if there is none."""
    (probes, places), values = np.divmod(probing.keys, probing.span), probing.values
    rests, tightest = np.full(most.size // 2, np.nan), most.copy()
    np.minimum.at(tightest, places, values)
    meets = _is_zero(tightest[::2], tightest[1::2])
    rests[meets] = tightest[::2][meets]
    at_zero = np.zeros(most.size, dtype=bool)
    at_zero[places[values == 0]] = True
    rests[at_zero[::2] & at_zero[1::2]] = 0.0
    pins = _is_zero(values, probing.bound(probes, places ^ 1))
    rests[places[pins] // 2] = np.where(places % 2, -values, values)[pins]
    return rests + 0.0


def _is_zero(first: Vector, second: Vector) -> Vector:
    return np.isfinite(first) & (np.abs(first + second) <= ROUNDED * np.abs(first))


def _links(probing: _Probes, rests: Vector, most: Vector, rows: Rows, binaries: Indices) -> Links:
    ends = np.column_stack([rests, -rests]).ravel()
    probes, places = np.divmod(probing.keys, probing.span)
    holds = _is_zero(probing.values, -ends[places]) & ~rows.is_integer[places // 2]
    pins = _is_zero(probing.values, probing.bound(probes, places ^ 1))
    order = np.flatnonzero(holds)[np.lexsort((probing.depths[holds], ~pins[holds], places[holds]))]
    order = order[np.r_[True, np.diff(places[order]) > 0][: order.size]]
    probes, places = probes[order], places[order]
    # Both sides of a variable must be accounted for, by a switch or by a bound.
    is_held = (most <= ends) | _is_zero(most, -ends)
    is_held[places] = True
    probes, places = probes[is_held[places ^ 1]], places[is_held[places ^ 1]]
    least = np.maximum(-probing.bound(probes ^ 1, places ^ 1) - ends[places], 0.0)
    reach = probing.bound(probes ^ 1, places) - ends[places]
    reach = np.where(reach < STEEP**0.5, np.maximum(reach, 0.0), np.inf)
    columns, signs = places // 2, 1.0 - 2 * (places % 2)
    return Links(
        columns, signs, rests[columns], binaries[probes // 2], 1 - probes % 2, least, reach
    )


def _implied_by_cones(term: Term) -> tuple[sp.csr_array, Vector] | None:
    """A cone's height bounds each of its other entries."""
    function = term.function
    if not isinstance(function, SecondOrderCone | Paraboloid) or not term.map.explicit:
        return None
    if term.map.entries() > LONGEST_ROW * term.size:
        return None
    matrix, every = term.map.to_sparse(), np.arange(term.size)
    own = every[every % function.size > 0]
    heads, slope = own - own % function.size, STEEP if isinstance(function, Paraboloid) else 1.0
    blocks = [sign * matrix[own] - slope * matrix[heads] for sign in (1, -1)]
    ends = [slope * term.offset[heads] - sign * term.offset[own] for sign in (1, -1)]
    return sp.csr_array(sp.vstack(blocks, format="csr")), np.concatenate(ends)
