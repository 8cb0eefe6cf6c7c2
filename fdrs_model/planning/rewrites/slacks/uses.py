"""Where each variable of a model is used."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.linear.composite import parts_of
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.model import Model


@dataclass(frozen=True, eq=False)
class Cells:
    """Entries of the constraints' matrices: the constraint, its row, a column and the value."""

    owners: Indices
    rows: Indices
    columns: Indices
    values: Vector

    def take(self, which: Indices | Mask) -> "Cells":
        return Cells(self.owners[which], self.rows[which], self.columns[which], self.values[which])


class Uses:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.plain = [term for term in model.terms if isinstance(term.map, Selection)]
        coupled = [term for term in model.terms if term not in self.plain]
        self.constraints = [term for term in coupled if isinstance(term.function, Box)]
        self._others = [term for term in coupled if term not in self.constraints]

    def touched_by(self, terms: list[Term]) -> Mask:
        mask = np.zeros(self.model.size, dtype=bool)
        for term in terms:
            mask |= term.map.touched()
        return mask

    @cached_property
    def loose(self) -> Mask:
        """The variables that are only in plain terms and listed entries of linear constraints."""
        mask = ~self.touched_by(self._others)
        for term in self.constraints:
            for part in parts_of(term.map)[1]:
                mask &= ~part.touched()
        return mask

    def cells(self, wanted: Mask) -> Cells:
        """The entries in the wanted columns that have one or two."""
        found: list[tuple[Indices, ...]] = [tuple(np.zeros((4, 0), dtype=np.intp))]
        listed = [
            (k, part.to_sparse())
            for k, term in enumerate(self.constraints)
            for part in parts_of(term.map)[0]
        ]
        counts = sum(np.bincount(m.indices, m.data != 0, wanted.size) for _, m in listed)
        wanted = wanted & (counts <= 2)
        for k, matrix in listed:
            at = np.flatnonzero(wanted[matrix.indices] & (matrix.data != 0))
            rows = np.searchsorted(matrix.indptr, at, "right") - 1
            found.append((np.full(at.size, k), rows, matrix.indices[at], matrix.data[at]))
        return Cells(*map(np.concatenate, zip(*found, strict=True)))

    def alone_in_their_rows(self, cells: Cells) -> Cells:
        """The cells of the columns that share no row with another of these."""
        starts = np.cumsum([0, *(term.size for term in self.constraints)])
        rows = starts[cells.owners] + cells.rows
        crowded = np.zeros(self.model.size, dtype=bool)
        crowded[cells.columns[np.bincount(rows)[rows] > 1]] = True
        return cells.take(~crowded[cells.columns])
