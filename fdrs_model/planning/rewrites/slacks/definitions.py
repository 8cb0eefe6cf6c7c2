"""Variables that an equality defines, as in r == A @ x − b, replaced by what they equal.

It is done only where A is dense or matrix-free: a sparse factorization does the same by itself.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fdrs_model.functions.base import Separable
from fdrs_model.functions.box import Box
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Mask
from fdrs_model.linear.composite import compose, parts_of
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.model import Answer, Model, Restore
from fdrs_model.planning.rewrites.removal import Removal
from fdrs_model.planning.rewrites.row_merging import Bounds, own_rows
from fdrs_model.planning.rewrites.slacks.uses import Uses
from fdrs_model.planning.rewrites.variable_merging import sources_of


class Definitions:
    """It takes the first equality all of whose rows define a variable."""

    def __init__(self, uses: Uses) -> None:
        self.uses, self.model = uses, uses.model
        self._equalities = [
            k for k, t in enumerate(uses.constraints) if t.is_equality and all(parts_of(t.map))
        ]
        self.wanted = self.removed = np.zeros(self.model.size, dtype=bool)
        if self._equalities:
            # A cone holds exactly only on a variable of its own.
            fixed = [
                t
                for t in uses.plain
                if isinstance(t.function, QuadForm)
                or not (t.function.finite or isinstance(t.function, Separable))
                or not t.selection
            ]
            self.wanted = uses.loose & ~uses.touched_by(fixed)

    def find(self) -> Mask:
        cells = self.uses.cells(self.wanted)
        cells = cells.take(np.bincount(cells.columns)[cells.columns] == 1)
        for k in self._equalities:
            own, term = cells.take(cells.owners == k), self.uses.constraints[k]
            rows, first = np.unique(own.rows, return_index=True)
            removed = np.zeros(self.model.size, dtype=bool)
            removed[own.columns[first]] = True
            if rows.size == term.size and all(
                _splits_by_groups(t, removed) for t in self.uses.plain
            ):
                self._equality, self._cells, self.removed = term, own.take(first), removed
                break
        return self.removed

    def rewritten(self) -> tuple[Model, Restore]:
        model, equality, cells = self.model, self._equality, self._cells
        assert isinstance(equality.function, Box)
        removal = Removal(model, self.removed, {equality: np.ones(equality.size, dtype=bool)})
        rest = removal.rest(equality, cells.rows, "definition")
        # x[cells.columns] = scales · (rest @ x) + shifts
        scales, shifts = (
            -1 / cells.values,
            (equality.function.lower - equality.offset) / cells.values,
        )
        row_of = np.empty(model.size, dtype=np.intp)
        row_of[cells.columns] = cells.rows
        moved = []
        for k, term in enumerate(self.uses.plain):
            assert isinstance(term.map, Selection)
            if (own := np.flatnonzero(self.removed[term.map.indices])).size:
                rows, group = row_of[term.map.indices[own]], term.function.group
                left = Selection(rows, term.map.scales[own] * scales[rows], equality.size)
                scaled = rest.remember(
                    f"defined {k}",
                    (rows.tobytes(), left.scales.tobytes()),
                    partial(compose, left, rest),
                )
                offset = term.offset[own] + term.map.scales[own] * shifts[rows]
                function = term.function.take(own[::group] // group)
                moved.append(
                    (
                        term,
                        own,
                        Term(function, scaled, offset, sources_of([term, equality]), term.role),
                    )
                )
        cost = model.linear[cells.columns]
        linear = model.linear[removal.kept] + rest.adjoint(cost * scales)
        limited = [own_rows(t) for t, _, _ in moved if not t.function.finite]
        box = Bounds(limited, model.size).box

        def restore(answer: Answer) -> Answer:
            x, duals = removal.widened(answer, model.terms)
            if answer.is_ray:
                x[cells.columns] = scales * rest.apply(answer.x)
                return replace(answer, x=box.recession(x, x)[0])
            values = scales * rest.apply(answer.x) + shifts
            x[cells.columns] = np.clip(values, box.lower[cells.columns], box.upper[cells.columns])
            pull = np.zeros(model.size) if answer.certificate else model.linear.copy()
            for old, own, new in moved:
                if new.function.smooth and not answer.certificate:
                    duals[old][own] = new.function.gradient(new.argument(answer.x))
                else:
                    duals[old][own] = answer.duals.get(new, 0.0)
                old.map.add_adjoint(duals[old], pull)
            duals[equality] = scales * pull[cells.columns]
            return replace(answer, x=x, duals=duals)

        terms = (*removal.terms, *(new for _, _, new in moved))
        return Model(model.constant + float(cost @ shifts), linear, terms), restore


def _splits_by_groups(term: Term, removed: Mask) -> bool:
    assert isinstance(term.map, Selection)
    gone = term.function.grouped(removed[term.map.indices])
    return bool((gone == gone[:, :1]).all())
