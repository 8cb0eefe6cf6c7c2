"""A model without some of its variables and rows, and the way back."""

from dataclasses import replace

import numpy as np

from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.csr import from_sorted
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import SMALL, Sparse
from fdrs_model.planning.model import Answer, Model


class Removal:
    """Maps are sliced through their memory, so a second solve gets the same ones."""

    def __init__(self, model: Model, removed: Mask, dropped: dict[Term, Mask]) -> None:
        self.size, self.kept = model.size, np.flatnonzero(~removed)
        self._key = removed.tobytes()
        self._remainders: dict[Term, tuple[Term, Indices]] = {}
        for term in model.terms:
            gone = dropped.get(term, np.zeros(term.size, dtype=bool))
            if isinstance(term.map, Selection):
                gone = gone | removed[term.map.indices]
            rows = np.flatnonzero(~gone)
            if rows.size:
                group = term.function.group
                function = (
                    term.function
                    if rows.size == term.size
                    else term.function.take(rows[::group] // group)
                )
                rest = replace(
                    term,
                    function=function,
                    map=self.rest(term, rows, "kept"),
                    offset=term.offset[rows],
                )
                self._remainders[term] = rest, rows
        self.terms = [rest for rest, _ in self._remainders.values()]

    def rest(self, term: Term, rows: Indices, purpose: str) -> LinearMap:
        """These rows of a term, on the variables that stay."""

        def sliced() -> LinearMap:
            linear = _block(term.map, rows, self.kept)
            if isinstance(linear, Sparse) and (np.diff(linear.matrix.indptr) == 1).all():
                return Selection(
                    linear.matrix.indices.astype(np.intp), linear.matrix.data, self.kept.size
                )
            return linear

        return term.map.remember(f"removal, {purpose}", (self._key, rows.tobytes()), sliced)

    def widened(self, answer: Answer, terms: tuple[Term, ...]) -> tuple[Vector, dict[Term, Vector]]:
        """x and the duals of the original terms, with zeros for what was removed."""
        x, duals = np.zeros(self.size), {term: np.zeros(term.size) for term in terms}
        x[self.kept] = answer.x
        for term, (rest, rows) in self._remainders.items():
            duals[term][rows] = answer.duals.get(rest, 0.0)
        return x, duals


def _block(linear: LinearMap, rows: Indices, columns: Indices) -> LinearMap:
    """`columns` ascend."""
    if not isinstance(linear, Sparse) or linear.entries() > SMALL:
        linear = linear.columns(columns)
        return linear if np.array_equal(rows, np.arange(linear.shape[0])) else linear.rows(rows)
    matrix, place = linear.matrix, np.full(linear.shape[1], -1)
    place[columns] = np.arange(columns.size)
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    owners = np.arange(rows.size).repeat(counts)
    at = np.arange(owners.size) + (starts + counts - counts.cumsum())[owners]
    moved = place[matrix.indices[at]]
    kept, shape = moved >= 0, (rows.size, columns.size)
    return Sparse(from_sorted(owners[kept], moved[kept], matrix.data[at[kept]], shape))
