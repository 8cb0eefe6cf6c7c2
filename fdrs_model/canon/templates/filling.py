"""The parameters' values put into all templates at once: a few products for each batch."""

from typing import cast

import numpy as np

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.cancellation import added_up
from fdrs_model.canon.affine.pieces import Entries, stacked
from fdrs_model.canon.affine.varying import NOTHING, Varying, gathered
from fdrs_model.canon.affine.walk import Fragment
from fdrs_model.canon.batching import Batch
from fdrs_model.canon.templates.weights import Weights
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, joined, lean
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse


class Filling:
    """Of one batch. Its term, and its map, stay the same objects while their numbers do."""

    def __init__(self, fixed: Batch, before: "Filling | None") -> None:
        self.fixed = fixed
        self._last: Batch = fixed if before is None else before._last
        self._numbers: tuple[bytes, ...] = ()
        self._entries, self._shifts = NOTHING, NOTHING
        self._weights: Weights | None = None
        pairs = zip(fixed.members, fixed.rows, strict=True)
        if own := [(member.varying, rows.start) for member, rows in pairs if member.varying]:
            self._entries, self._shifts = gathered(*zip(*own, strict=True)).split()
            if self._entries.values.size:
                self._pieces = stacked([member.argument for member in fixed.members]).pieces
        if any(member.weight is not None for member in fixed.members):
            self._weights = Weights(fixed.members, fixed.term.function)
        self._varies = bool(own or self._weights)

    def __call__(self, theta: Vector) -> Batch:
        fixed, old = self.fixed, self._numbers
        if not self._varies:
            self._last = fixed
            return fixed
        entries, shifts = self._entries.terms(theta), self._shifts.terms(theta)
        weights = theta[self._weights.factors if self._weights else slice(0)]
        if (numbers := (entries.tobytes(), shifts.tobytes(), weights.tobytes())) == old:
            return self._last
        last = self._last.term
        function, linear, offset = last.function, last.map, last.offset
        if not old or numbers[0] != old[0]:
            new = self._map(entries)
            linear = linear if not old and _same(new, linear) else new
        if not old or numbers[2] != old[2]:
            function = self._weights.applied(weights) if self._weights else fixed.term.function
        if isinstance(function, Box):
            function, offset = self._box(shifts), fixed.term.offset
        elif not old or numbers[1] != old[1]:
            offset = fixed.term.offset + self._by_row(shifts)
        term = Term(function, linear, offset, fixed.term.sources, fixed.term.role)
        self._last, self._numbers = Batch(fixed.members, term, fixed.rows), numbers
        return self._last

    def _by_row(self, shifts: Vector) -> Vector:
        return np.bincount(self._shifts.rows, shifts, self.fixed.term.offset.size)

    def _map(self, entries: Vector) -> LinearMap:
        if not entries.size:
            return self.fixed.term.map
        cells = Entries(self._entries.rows, self._entries.columns, entries)
        return assemble((*self._pieces, cells), *self.fixed.term.map.shape)

    def _box(self, shifts: Vector) -> Box:
        """The offset moves into the ends, as it does in the walk."""
        box, shift = cast(Box, self.fixed.term.function), self._by_row(shifts)
        return Box(box.lower - shift, box.upper - shift)


def _same(new: LinearMap, old: LinearMap) -> bool:
    """So that a factor outlasts the change from a part's reading to its template."""
    if new is old or new.shape != old.shape:
        return new is old
    if isinstance(new, Selection) and isinstance(old, Selection):
        return np.array_equal(new.indices, old.indices) and np.array_equal(new.scales, old.scales)
    return (
        isinstance(new, Sparse)
        and isinstance(old, Sparse)
        and all(
            np.array_equal(getattr(new.matrix, name), getattr(old.matrix, name))
            for name in ("data", "indices", "indptr")
        )
    )


class LinearCost:
    """The objective's linear part and its constant."""

    def __init__(self, fragments: list[Fragment], width: int) -> None:
        self._width = width
        parts: list[Entries | Varying] = [entries for own in fragments for entries in own.linear]
        parts = parts or [NOTHING]
        self._columns = joined([part.columns for part in parts])
        self._values = joined([part.values for part in parts])
        self._constant = float(sum(fragment.constant for fragment in fragments))
        self._parts: tuple[Varying, Varying] | None = None
        if varying := [fragment.varying for fragment in fragments if fragment.varying]:
            self._parts = gathered(varying, [0] * len(varying)).split()
            self._columns = np.concatenate([self._columns, self._parts[0].columns])
        elif self._values.size:
            self._linear = added_up(self._columns, self._values, width)
        else:
            self._linear = lean(np.zeros(width))

    def __call__(self, theta: Vector) -> tuple[float, Vector]:
        if self._parts is None:
            return self._constant, self._linear.copy()
        entries, shifts = self._parts
        values = np.concatenate([self._values, entries.terms(theta)])
        constant = self._constant + float(shifts.values @ theta[shifts.factors])
        return constant, added_up(self._columns, values, self._width)
