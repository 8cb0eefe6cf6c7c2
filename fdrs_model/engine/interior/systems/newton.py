"""The Newton system of a Layout, by the cheapest backend that applies."""

from dataclasses import replace
from typing import Any

import numpy as np

from fdrs_model.engine.interior.layout import Layout
from fdrs_model.engine.interior.systems.base import Backend, Group, Needed, Pair
from fdrs_model.engine.interior.systems.by_projector import ByProjector, Choose
from fdrs_model.engine.interior.systems.congruence_gram import side_of
from fdrs_model.engine.interior.systems.group_rows import WRITTEN_SIDE
from fdrs_model.engine.interior.systems.iterative import Iterative
from fdrs_model.engine.interior.systems.over_columns import OverColumns
from fdrs_model.engine.interior.systems.over_rows import OverRows
from fdrs_model.engine.rows import whole_system
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Indices, Vector, joined, spans
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import stack
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import SMALL
from fdrs_model.projectors.base import Cost, System
from fdrs_model.projectors.dense import Tall
from fdrs_model.projectors.sparse import listed_entries

SOLVES = 3  # in a step: the predictor, the corrector and a refinement


def step_total(cost: Cost | None) -> float:
    return np.inf if cost is None else cost.factor + cost.gram + SOLVES * cost.solve


class Newton:
    """Rows that read one variable are folded into the diagonal, and a backend gets the others."""

    def __init__(self, layout: Layout, choose: Choose) -> None:
        self._layout, self._choose, n = layout, choose, layout.program.size
        maps = [slot.term.map for slot in layout.diagonal]
        direct = [linear for linear in maps if isinstance(linear, Selection)]
        indices = joined([m.indices for m in direct]).astype(np.intp, copy=False)
        self._direct = Selection(indices, joined([m.scales for m in direct]), n)
        self._coupled = tuple(maps[len(direct) :])
        self._forms = whole_system(layout.program).forms
        every = [self._direct, *self._coupled, *(slot.term.map for slot in layout.grouped)]
        self.rows = stack([linear for linear in every if linear.shape[0]] or every[:1])
        if layout.size * n <= SMALL and self.rows.explicit:
            self.rows = Dense(self.rows.to_dense())
            if len(self._coupled) > 1:
                self._coupled = (Dense(self.rows.matrix[indices.size : layout.flat]),)
        self._folded: slice | Indices = slice(0, indices.size)
        self._rest: slice | Indices = slice(indices.size, None)
        self.backend = self._cheapest()

    def _parts(self, more: tuple[LinearMap, ...] = ()) -> tuple[System, list[Group]]:
        system = System(self._direct.shape[1], more + self._coupled, (), self._forms)
        slots = self._layout.grouped
        places = spans([slot.term.size for slot in slots], system.height)
        pairs = zip(slots, places, strict=True)
        return system, [Group(s.term.map, s.term.function.group, s.pattern, at) for s, at in pairs]

    def _cheapest(self) -> Backend:
        system, groups = self._parts()
        dense = OverColumns(system, groups, np.flatnonzero(self._layout.pinned()[self._rest]))
        if (by_rows := self._over_rows(dense.least_cost())) is not None:
            return by_rows
        sparse = ByProjector(system, groups, self._choose)
        best: Backend = Iterative(system, groups)
        least = np.inf
        # Even the estimates take time, which a backend that cannot win is spared.
        entries = listed_entries(system) + sparse.entries() + sum(g.map.entries() for g in groups)
        sparse_floor = price(calls=100 + 500 * len(groups), listed=entries * bool(groups) / 10)
        for floor, backend in sorted(
            [(dense.least_cost(), dense), (sparse_floor, sparse)], key=lambda pair: pair[0]
        ):
            if floor < least and (own := step_total(backend.cost())) < least:
                best, least = backend, own
        if best is sparse and isinstance(sparse.projector, Tall):
            return dense
        return best

    def _over_rows(self, rival: float) -> Backend | None:
        """If it applies, and is quicker than the dense backend could be."""
        layout, taken = self._layout, np.zeros(self._direct.shape[1], dtype=bool)
        small = [side_of(slot.term.function.group) <= WRITTEN_SIDE for slot in layout.grouped]
        for slot in layout.grouped:
            where = slot.term.selection
            if not slot.pattern.congruence or where is None or taken[where.key].any():
                return None
            taken[where.key] = True
        if all(small) or self._forms or layout.program.ridge[taken].any():
            return None
        kept = np.flatnonzero(taken[self._direct.indices])
        system, groups = self._parts((self._direct.rows(kept),) if kept.size else ())
        if not cholesky.factor_cost(system.height) < rival / 4:
            return None
        # Small blocks suit a sparse factor, unless a large one beside them would fill it.
        written = sum(cholesky.factor_cost(slot.term.function.group) for slot in layout.grouped)
        backend = OverRows(system, groups)
        if not step_total(backend.cost()) < (written if any(small) else np.inf):
            return None
        self._folded = np.flatnonzero(~taken[self._direct.indices])
        self._rest = np.concatenate([kept, np.arange(self._direct.shape[0], layout.size)])
        self._direct = self._direct.rows(self._folded)
        return backend

    def cost(self) -> float:
        return step_total(self.backend.cost())

    def factorize(self, diagonal: Vector, weights: Vector, grouped: list[Any]) -> None:
        """`weights` has an entry for each row, of which those of the groups are not read."""
        self._weights = weights[self._folded]
        diagonal = diagonal + self._direct.squares_adjoint(self._weights)
        self.backend.factorize(diagonal, weights[self._rest][: self.backend.system.height], grouped)

    def solve(self, rhs: Vector, target: Vector, needed: Needed | None) -> Pair:
        own, dy = target[self._folded], np.empty(target.size)
        rhs = rhs + self._direct.adjoint(self._weights * own)
        needed = needed and replace(needed, rows=needed.rows[self._rest])
        dx, dy[self._rest] = self.backend.solve(rhs, target[self._rest], needed)
        dy[self._folded] = self._weights * (self._direct.apply(dx) - own)
        return dx, dy
