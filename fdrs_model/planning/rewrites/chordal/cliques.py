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
    first: Indices  # the ends of its edges, which are distinct and no loops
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
    degrees = np.bincount(np.append(graph.first, graph.second), minlength=graph.size)
    if degrees.min() >= largest:
        return [Clique(list(range(graph.size)), [])]
    maximal = _merged(_eliminated(graph, largest), lambda own, parent, both: both == own)
    return _merged(maximal, lambda own, parent, both: cost(both) <= cost(own) + cost(parent))


def _eliminated(graph: Graph, largest: int) -> list[Clique]:
    """In minimum-degree order, each node with the neighbours that it has when its turn comes."""
    neighbours: list[set[int]] = [set() for _ in range(graph.size)]
    for i, j in zip(graph.first.tolist(), graph.second.tolist(), strict=True):
        neighbours[i].add(j)
        neighbours[j].add(i)
    queue = [(len(near), node) for node, near in enumerate(neighbours)]
    heapify(queue)
    left, cliques = set(range(graph.size)), []
    while queue and queue[0][0] < largest:
        degree, node = heappop(queue)
        if node not in left or degree != len(near := neighbours[node]):
            continue
        heed()
        left.remove(node)
        cliques.append(Clique([node], list(near)))
        for other in near:
            theirs = neighbours[other]
            theirs |= near
            theirs.discard(other)
            theirs.discard(node)
            heappush(queue, (len(theirs), other))
    if left:
        cliques.append(Clique(sorted(left), []))
    cliques.reverse()
    home = {node: k for k, clique in enumerate(cliques) for node in clique.own}
    for clique in cliques:
        clique.parent = max(map(home.__getitem__, clique.shared), default=-1)
    return cliques


def _merged(cliques: list[Clique], pays: Callable[[int, int, int], bool]) -> list[Clique]:
    """From the leaves up, a clique joins its parent if that `pays`, by the three sides."""
    joined = [False] * len(cliques)
    for k in reversed(range(len(cliques))):
        clique = cliques[k]
        if clique.shared:
            parent = cliques[clique.parent]
            if pays(clique.side, side := parent.side, side + len(clique.own)):
                parent.own += clique.own
                joined[k] = True
    kept: list[Clique] = []
    places: list[int] = []
    for clique, is_joined in zip(cliques, joined, strict=True):
        above = places[clique.parent] if clique.shared else -1
        places.append(above if is_joined else len(kept))
        if not is_joined:
            kept.append(Clique(clique.own, clique.shared, above))
    return kept
