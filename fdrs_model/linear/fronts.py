"""A sparse factor's pattern as a tree of dense blocks, each with its place in one array."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import depth_first_order

from fdrs_model.linear.arrays import Indices
from fdrs_model.linear.compiled import compiled

# A child joins its parent if its zeros cost less than passing its update on. In passed entries:
FRONT = 200  # what a front of its own costs, however small
ZERO = 4  # what a stored zero costs in the solves
ZERO_BY_ROW = 0.15  # and in the factorization, for each row of its front
WIDEST, SLENDER = 32, 16  # the pivots of a front: this many, or its rows over that many


@dataclass(frozen=True)
class Fronts:
    """Children come before their parents. A front's rows are its pivots, then its border.

    Its panel holds the pivots' columns, and its update is a square on the border. Both are stored
    by columns. The updates lie after all panels, and reuse each other's room.
    """

    order: Indices  # the matrix's row at each place of the factor
    widths: Indices  # the pivots of each front
    row_starts: Indices
    rows: np.ndarray
    in_parent: np.ndarray  # beside each border row, its place among the parent's rows
    child_starts: Indices
    children: Indices
    panel_starts: Indices
    update_starts: Indices
    room: int
    cells: Indices  # where each stored entry of the matrix goes


def fronts_of(upper: sp.csc_array, order: Indices) -> Fronts:
    """For elimination in this order, or in one with the same pivots."""
    size, entries = upper.shape[0], upper.tocoo()
    nodes, parent, borders = np.arange(size), np.full(size, -1), np.zeros(size, np.intp)
    _walk(*_ends(entries, order), nodes, parent, borders, np.empty(0, np.uint32))
    top_of = _merged(parent.tolist(), borders.tolist())
    tops, parents = _postorder(top_of, parent)
    count, front_of = tops.size, np.empty(size, np.intp)
    front_of[tops] = np.arange(count)
    by_front = np.argsort(front_of[top_of], kind="stable")
    order, owner = order[by_front], front_of[top_of][by_front]

    widths, borders = np.bincount(owner), borders[tops]
    heights, firsts = widths + borders, _starts(widths)
    row_starts, panel_starts = _starts(heights), _starts(widths * heights)
    rows = np.empty(row_starts[-1], np.uint32)
    rows[row_starts[owner] + nodes - firsts[owner]] = nodes
    early, late = _ends(entries, order)
    _walk(early, late, owner, parents, row_starts[:-1] + widths, rows)

    holder = np.repeat(np.arange(count), heights)
    keys = holder * size + rows

    def place(front: Indices, row: Indices) -> Indices:
        return np.searchsorted(keys, front * size + row) - row_starts[front]

    home = owner[early]
    update_starts, room = _stacked(parents.tolist(), (borders**2).tolist())
    roots = np.count_nonzero(parents < 0)
    return Fronts(
        order,
        widths,
        row_starts,
        rows,
        place(np.maximum(parents, 0)[holder], rows).astype(np.uint32),
        _starts(np.bincount(parents + 1, minlength=count + 1)[1:]),
        np.argsort(parents, kind="stable")[roots:],
        panel_starts,
        panel_starts[-1] + update_starts,
        int(panel_starts[-1]) + room,
        panel_starts[home] + (early - firsts[home]) * heights[home] + place(home, late),
    )


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)])


def _ends(entries: sp.coo_array, order: Indices) -> tuple[Indices, Indices]:
    """The earlier and the later place of each entry."""
    place = np.argsort(order)
    ends = place[entries.row], place[entries.col]
    return np.minimum(*ends), np.maximum(*ends)


def _walk(early: Indices, late: Indices, owner: Indices, *found: np.ndarray) -> None:
    by_row = np.argsort(late, kind="stable")
    _climb(owner[early[by_row]], late[by_row], owner, np.full(owner.size, -1), *found)


@compiled()
def _climb(
    nodes: Indices,
    rows: Indices,
    owner: Indices,
    seen: Indices,
    parent: Indices,
    cursors: Indices,
    borders: np.ndarray,
) -> None:
    """Count each row, or list it, at every node on the way from one of its entries to its own.

    The first row to border a node is its parent.
    """
    for entry in range(len(nodes)):
        node, row = nodes[entry], rows[entry]
        seen[owner[row]] = row
        while seen[node] != row:
            seen[node] = row
            if parent[node] < 0:
                parent[node] = owner[row]
            if len(borders):
                borders[cursors[node]] = row
            cursors[node] += 1
            node = parent[node]


def _merged(parent: list[int], borders: list[int]) -> Indices:
    """For each node, the last pivot of its front."""
    widths, top_of = [1] * len(parent), list(range(len(parent)))
    for node, above in enumerate(parent):
        if above < 0:
            continue
        width, border, height = widths[node], borders[node], widths[above] + borders[above]
        waste = width * (height - border) * (ZERO + ZERO_BY_ROW * height)
        joint = width + widths[above]
        if waste < FRONT + border * border / 2 and (joint <= WIDEST or joint * SLENDER <= height):
            widths[above], top_of[node] = joint, above
    for node in reversed(range(len(parent))):
        top_of[node] = top_of[top_of[node]]
    return np.array(top_of)


def _postorder(top_of: Indices, parent: Indices) -> tuple[Indices, Indices]:
    """Each front's last pivot, with every subtree in one run; and its parent's number, or −1."""
    size = parent.size
    tops = np.flatnonzero(top_of == np.arange(size))
    above = np.where(parent < 0, size, top_of[parent])
    tree = sp.csr_array((np.ones(tops.size), (above[tops], tops)), (size + 1, size + 1))
    tops = depth_first_order(tree, size, return_predecessors=False)[:0:-1]
    number = np.full(size + 1, -1)
    number[tops] = np.arange(tops.size)
    return tops, number[above[tops]]


def _stacked(parents: list[int], sizes: list[int]) -> tuple[Indices, int]:
    """Where each update starts, and the room for all.

    Odd and even depths have a stack each, so that a front never has to move over its children.
    """
    count = len(parents)
    side, freed, starts = [0] * count, [0] * (count + 1), [0] * count
    for front in reversed(range(count)):
        side[front] = 0 if parents[front] < 0 else 1 - side[parents[front]]
    used, most = [0, 0], [0, 0]
    for front, (own, size) in enumerate(zip(side, sizes, strict=True)):
        starts[front] = used[own]
        used[own] += size
        most[own] = max(most[own], used[own])
        used[1 - own] -= freed[front]
        freed[parents[front]] += size
    return np.array(starts) + most[0] * np.array(side), sum(most)
