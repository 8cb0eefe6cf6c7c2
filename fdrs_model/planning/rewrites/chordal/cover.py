"""Where the entries of a block's cliques are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.linear.arrays import Indices, joined, spans
from fdrs_model.planning.rewrites.chordal.cliques import Clique
from fdrs_model.planning.rewrites.chordal.patterns import packed_place


@dataclass(frozen=True, eq=False)
class Batch:
    """The cliques of one side."""

    nodes: Indices  # a row for each, ascending
    copies: slice

    @property
    def side(self) -> int:
        return self.nodes.shape[1]


class Cover:
    """Each clique has a copy of each of its entries, packed one clique after another."""

    def __init__(self, cliques: list[Clique], side: int) -> None:
        self.cliques, self.side = cliques, side
        members: dict[int, list[int]] = {}
        for k, clique in enumerate(cliques):
            members.setdefault(clique.side, []).append(k)
        self.batches: list[Batch] = []
        places, holders = [], []
        sizes = [len(own) * n * (n + 1) // 2 for n, own in members.items()]
        for (n, own), copies in zip(members.items(), spans(sizes), strict=True):
            nodes = np.sort([cliques[k].own + cliques[k].shared for k in own], axis=1)
            i, j = np.triu_indices(n)
            self.batches.append(Batch(nodes, copies))
            places.append(packed_place(nodes[:, i], nodes[:, j], side).ravel())
            holders.append(np.repeat(own, i.size))
        self.places: Indices = joined(places)  # of each copy, in the packed block
        self.holders: Indices = joined(holders)  # its clique
        keys = self.places * len(cliques) + self.holders
        self._order = np.argsort(keys)
        self._keys = keys[self._order]
        is_first = np.diff(self.places[self._order], prepend=-1) != 0
        self.firsts: Indices = self._order[is_first]  # each entry's copy that is nearest the root
        self.repeats: Indices = np.sort(self._order[~is_first])

    @cached_property
    def partners(self) -> Indices:
        """For each of the repeats, the same entry's copy in the last sibling that has one, or else
        in the parent. A parent that met all its children would be a dense block of their sum."""
        parents = np.array([clique.parent for clique in self.cliques])[self.holders[self.repeats]]
        keys = self.places[self.repeats] * len(self.cliques) + parents
        above = self._order[self._keys.searchsorted(keys)]
        order = np.lexsort((self.holders[self.repeats], above))
        later = np.flatnonzero(np.diff(above[order]) == 0)
        above[order[later + 1]] = self.repeats[order[later]]
        return above
