"""Rows that every whole point keeps and the root's solution does not.

Where many small choices each leave a gap, as the hours of a schedule do, branching must try their
every combination, and a cut closes each alone. The core finds them: see `core/integers/cuts.h`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from fdrs_model.core import native
from fdrs_model.integers.incumbent import Incumbent
from fdrs_model.integers.relaxation import Relaxed
from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import Matrix, Vector, largest
from fdrs_model.linear.selection import Selection

MOST_ROUNDS = 25
MOST_CUTS = 150  # in one round
PARALLEL = 0.98  # the cosine from which a cut repeats a deeper one
TIGHT = 1e-4  # the scaled slack up to which a cut is kept
PROMISING = 0.1  # of the gap, which the first two rounds must close
STALLED = 0.02  # of the gap that is left, which the last two rounds must close for another to run


def with_cuts(
    rows: Rows,
    links: Links,
    bounds: tuple[Vector, Vector],
    relaxed: Callable[[Rows], Relaxed],
    incumbent: Incumbent,
) -> tuple[Rows, float, float]:
    """The rows with the cuts that bind, and the root's bound without them and with them."""
    solution, count = relaxed(rows), rows.low.size
    history, ends = [solution.bound], _switched_ends(links, rows.lower.size)
    for _ in range(MOST_ROUNDS):
        if (x := solution.x) is None or not -np.inf < history[-1] < incumbent.cutoff:
            break
        units = _units(rows, x, *bounds)
        cuts, limits = _separated(rows, np.clip(x, *bounds), bounds, units, ends)
        if not limits.size:
            break
        matrix = sp.csr_array(sp.vstack([rows.matrix, cuts], format="csr"))
        low, high = np.r_[rows.low, np.full(limits.size, -np.inf)], np.r_[rows.high, limits]
        tried = replace(rows, matrix=matrix, low=low, high=high)
        if (solution := relaxed(tried)).bound == -np.inf:
            break
        history.append(solution.bound)
        kept = np.ones(high.size, dtype=bool)
        if solution.x is not None:
            kept[count:] = (high - matrix @ solution.x)[count:] < TIGHT
        rows = replace(rows, matrix=matrix[kept], low=low[kept], high=high[kept])
        gained = history[-1] - history[0]
        gap = incumbent.cutoff - history[-1] if incumbent.best else gained
        is_poor = len(history) > 2 and gained < PROMISING * gap
        if is_poor or history[-1] - history[-3:][0] <= STALLED * min(gap, PROMISING * gained):
            break
    return rows, history[0], history[-1]


def _switched_ends(links: Links, size: int) -> Matrix:
    """For each column with a single switch: the switch, and below and above it a constant and a
    slope in the switch."""
    switches, ons, rests = np.full(size, -1), np.zeros(size), np.zeros(size)
    switches[links.columns], ons[links.columns] = links.switches, links.ons
    rests[links.columns] = links.rests
    odd = (switches[links.columns] != links.switches) | (ons[links.columns] != links.ons)
    switches[links.columns[odd]] = -1
    table = [switches]
    for side in (-1, 1):
        reach = np.where(links.signs == side, links.most, links.least) * links.signs
        moved = np.bincount(links.columns, reach, size)
        table += [rests + np.where(ons == 1, 0.0, moved), np.where(ons == 1, moved, -moved)]
    return np.column_stack(table)


def _units(rows: Rows, x: Vector, lower: Vector, upper: Vector) -> Vector:
    usual = largest(x[~rows.is_integer]) or 1.0
    units = np.where((upper > lower) & (upper - lower < 10 * usual), upper - lower, usual)
    return np.where(rows.is_integer, 1.0, units)


def _without_aliases(rows: Rows) -> Rows:
    """A free variable that equals another is replaced by it, whose bounds a cut can use."""
    matrix, size = rows.matrix, rows.lower.size
    pairs = np.flatnonzero((np.diff(matrix.indptr) == 2) & (rows.low == rows.high))
    is_free = np.isinf(rows.lower) & np.isinf(rows.upper) & ~rows.is_integer
    first = matrix.indptr[pairs]
    ends = np.where(is_free[matrix.indices[first]], [first, first + 1], [first + 1, first])
    fits = is_free[matrix.indices[ends[0]]] & ~is_free[matrix.indices[ends[1]]]
    (own, other), pairs = ends[:, fits], pairs[fits]
    targets, scales, shift = np.arange(size), np.ones(size), np.zeros(size)
    columns, once = np.unique(matrix.indices[own], return_index=True)
    own, other, pairs = own[once], other[once], pairs[once]
    targets[columns], scales[columns] = (
        matrix.indices[other],
        -matrix.data[other] / matrix.data[own],
    )
    shift[columns], kept = rows.low[pairs] / matrix.data[own], np.ones(rows.low.size, dtype=bool)
    kept[pairs] = False
    low, high = ((end - matrix @ shift)[kept] for end in (rows.low, rows.high))
    matrix = sp.csr_array(matrix[kept] @ Selection(targets, scales, size).to_sparse())
    matrix.eliminate_zeros()
    return replace(rows, matrix=matrix, low=low, high=high)


def _separated(
    rows: Rows, x: Vector, bounds: tuple[Vector, Vector], units: Vector, ends: Matrix
) -> tuple[sp.csr_array, Vector]:
    """The deepest cuts that differ from each other, each of unit length."""
    values, columns, starts, limits, depths = native.cuts(
        *_without_aliases(rows).one_sided, x, *bounds, units, rows.integers, ends
    )
    order = np.argsort(-depths, kind="stable")[: 4 * MOST_CUTS]
    cuts = sp.csr_array((values, columns.astype(int), starts.astype(int)), (limits.size, x.size))[
        order
    ]
    lengths = np.sqrt(cuts.power(2) @ units**2)
    cuts = sp.csr_array(sp.diags_array(1 / lengths) @ cuts)
    repeats = np.tril((cuts @ sp.diags_array(units**2) @ cuts.T).toarray(), -1) > PARALLEL
    kept = np.flatnonzero(~repeats.any(axis=1))[:MOST_CUTS]
    return cuts[kept], (limits[order] / lengths)[kept]
