"""The cliques of a chordal graph that holds a given one, as a tree."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from fdrs_model.linear.arrays import Indices
from fdrs_model.linear.deadline import heed


@dataclass(frozen=True, eq=False)
class Graph:
    size: int
    first: Indices  # the ends of its edges, none of which is a loop
    second: Indices


@dataclass(eq=False, slots=True)
class Clique:
    """In a tree, parents come first, and a node that is in an earlier clique is in the parent."""

    own: list[int]  # the nodes that no earlier clique has
    shared: list[int]
    parent: int = -1

    @property
    def side(self) -> int:
        return len(self.own) + len(self.shared)


def components(graph: Graph) -> list[Clique]:
    """The coarsest tree, in which nothing is shared."""
    edges = np.ones(graph.first.size), (graph.first, graph.second)
    count, labels = connected_components(sp.coo_array(edges, (graph.size,) * 2), directed=False)
    cliques = [Clique([], []) for _ in range(count)]
    for node, label in enumerate(labels.tolist()):
        cliques[label].own.append(node)
    return cliques


def clique_tree(graph: Graph, largest: int, cost: Callable[[int], float]) -> list[Clique]:
    """`cost` prices a clique by its side. What has no clique up to `largest` is left as one."""
    tree = _Elimination(graph, largest)
    tree.merge(lambda own, parent, both: both == own)
    tree.merge(lambda own, parent, both: cost(both) <= cost(own) + cost(parent))
    return tree.cliques()


class _Elimination:
    """In minimum-degree order, each node heads a clique with the neighbours that it then has.

    Sets of nodes are the bits of integers, since a container for each would set the garbage
    collector off, which takes longer than the solve.
    """

    def __init__(self, graph: Graph, largest: int) -> None:
        size = graph.size
        edges = np.zeros((size, size), dtype=bool)
        edges[graph.first, graph.second] = edges[graph.second, graph.first] = True
        rows = np.packbits(edges, axis=1, bitorder="little")
        self._near = [int.from_bytes(row.tobytes(), "little") for row in rows]
        self._order = self._eliminated(largest)
        self._heads = list(range(size))  # each node is its own, until its clique joins another
        self._owned = [1] * size  # how many nodes a head's clique has that its parent has not
        if left := sorted(set(self._heads) - set(self._order)):
            for node in left:
                self._heads[node], self._near[node] = left[-1], 0
            self._owned[left[-1]] = len(left)
            self._order += left
        turns = np.argsort(self._order).tolist()
        self._parents = [
            min(_members(own), key=turns.__getitem__, default=-1) for own in self._near
        ]

    def _eliminated(self, largest: int) -> list[int]:
        near, size = self._near, len(self._near)
        queue = [own.bit_count() * size + node for node, own in enumerate(near)]
        heapify(queue)
        order, is_gone = [], [False] * size
        while queue and queue[0] < largest * size:
            degree, node = divmod(heappop(queue), size)
            if is_gone[node] or degree != near[node].bit_count():
                continue
            heed()
            order.append(node)
            is_gone[node] = True
            for other in _members(near[node]):
                near[other] = (near[other] | near[node]) ^ (1 << other | 1 << node)
                heappush(queue, near[other].bit_count() * size + other)
        return order

    def _side(self, head: int) -> int:
        return self._owned[head] + self._near[head].bit_count()

    def merge(self, pays: Callable[[int, int, int], bool]) -> None:
        """From the leaves up, a clique joins its parent if that `pays`, by the three sides."""
        heads, owned = self._heads, self._owned
        for node in self._order:
            if heads[node] == node and self._near[node]:
                parent = heads[self._parents[node]]
                if pays(self._side(node), side := self._side(parent), side + owned[node]):
                    heads[node] = parent
                    owned[parent] += owned[node]
        for node in reversed(self._order):
            heads[node] = heads[heads[node]]

    def cliques(self) -> list[Clique]:
        found: list[Clique] = []
        places: dict[int, int] = {}
        for node in reversed(self._order):
            if (head := self._heads[node]) == node:
                parent = places[self._heads[self._parents[node]]] if self._near[node] else -1
                places[node] = len(found)
                found.append(Clique([], _members(self._near[node]), parent))
            found[places[head]].own.append(node)
        return found


def _members(bits: int) -> list[int]:
    nodes = []
    while bits:
        nodes.append(node := bits.bit_length() - 1)
        bits ^= 1 << node
    return nodes
