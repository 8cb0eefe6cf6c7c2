"""Chains of equalities, as of a store through time, whose states the data do not tell the size of.

A state adds up all the flows before it, so it may be far larger than they are. Interior steps that
start too near its bounds need dozens of short steps to let it grow.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from fdrs_model.engine.program import Program

FEWEST = 500  # equalities; with fewer, the search takes longer than the steps that it saves
HUB = 30  # a row or a column with more entries is a total or a capacity, and no link of a chain
LINKS = 15  # a chain counts once for each so many
FURTHEST = 20.0


def room_for_states(program: Program) -> float:
    """How many times further inside than usual the start should be."""
    maps = [t.map for t in program.proximal if t.is_equality and not t.selection]
    maps = [own for own in maps if own.explicit and own.entries() <= HUB * own.shape[0]]
    if sum(own.shape[0] for own in maps) < FEWEST:
        return 1.0
    rows = sp.vstack([own.to_sparse() for own in maps], format="coo")
    return min(max(longest_chain(rows) / LINKS, 1.0), FURTHEST)


def longest_chain(rows: sp.coo_array) -> int:
    """Rows from one end of the largest linked part to the other, or at least half as many."""
    (height, width), i, j = rows.shape, rows.row, rows.col
    links = (np.bincount(i)[i] <= HUB) & (np.bincount(j)[j] <= HUB) & (rows.data != 0)
    cells = i[links], height + j[links]
    graph = sp.csr_array((np.ones(cells[0].size), cells), (height + width,) * 2)
    parts = connected_components(graph, directed=False)[1]
    first = int(np.argmax(parts == np.bincount(parts).argmax()))
    order, before = breadth_first_order(graph, first, directed=False)
    node, edges = order[-1], 0
    while node != first and edges < 2 * LINKS * FURTHEST:
        node, edges = before[node], edges + 1
    return edges // 2
