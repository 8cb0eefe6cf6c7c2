"""A higher price on the dual residual, for semidefinite blocks that are moment matrices.

Where an entry on a block's diagonal is also one off it, the entries are powers of each other. A
solution a few times as far away then has entries a million times as large, and a residual that
looks tiny beside the present point may hide a deeper well.
"""

from math import comb
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from fdrs_model.engine.program import Program
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.box import Box
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Vector

FARTHER = 3.0  # times the present point, at which the solution is taken to be
MOST_DEGREE = 40
SMALLEST_GROUP = 6  # entries, of the 3 × 3 block in which moments can build on each other


def _short_rows(term: Term, length: int) -> tuple[Indices, Indices]:
    """The rows with this many entries, and their columns."""

    def listed() -> tuple[Indices, Indices]:
        matrix = term.map.to_sparse()
        rows = np.flatnonzero(np.diff(matrix.indptr) == length)
        return rows, matrix.indices[matrix.indptr[rows, None] + np.arange(length)]

    return term.map.remember(f"rows of {length}", None, listed)


def _classes(program: Program) -> Indices | None:
    """One label for the variables that equalities make multiples of each other, if any do."""
    pairs = []
    for term in program.proximal:
        box: Any = term.function
        is_listed = isinstance(box, Box) and term.selection is None and term.map.explicit
        if is_listed and (ties := (box.lower == term.offset) & box.pinned).any():
            rows, columns = _short_rows(term, 2)
            pairs.append(columns[ties[rows]])
    if not pairs or not (edges := np.concatenate(pairs)).size:
        return None
    graph = sp.coo_array((np.ones(len(edges)), tuple(edges.T)), (program.size, program.size))
    return connected_components(graph, directed=False)[1]


def _order(side: int, moments: int) -> int:
    """Of the full moment matrix that has at least this side, and nearest to so many moments."""
    orders = [next(d for d in range(side) if comb(n + d, d) >= side) for n in range(1, side)]
    counts = np.array([float(comb(n + 2 * d, n)) for n, d in enumerate(orders, 1)])
    return orders[np.abs(counts - moments).argmin()]


def moment_growth(program: Program) -> Vector | None:
    """How many times larger each variable of a moment matrix may be at the solution."""
    growth = None
    blocks: list[Any] = [
        t for t in program.proximal if isinstance(t.function, PSDCone) and t.map.explicit
    ]
    classes = _classes(program) if blocks else None
    for term in blocks:
        group = term.function.group
        if group < SMALLEST_GROUP or (term.selection and classes is None):
            continue
        rows, columns = _short_rows(term, 1)
        on = np.sqrt(8 * (group - rows % group) + 1) % 1 == 0  # triangular numbers from the end
        labels = columns[:, 0] if classes is None else classes[columns[:, 0]]
        if not set(labels[on].tolist()).isdisjoint(labels[~on].tolist()):
            order = _order(term.function.side, np.unique(labels).size)
            growth = np.zeros(program.size) if growth is None else growth
            np.maximum.at(growth, columns[:, 0], FARTHER ** min(2 * order, MOST_DEGREE))
    return growth


def hidden_gap(growth: Vector, trial: Trial) -> float:
    """As a multiple of the tolerance."""
    sizes = growth * np.maximum(np.abs(trial.point.x), 1.0)
    return float(np.abs(trial.residual) @ sizes) / trial.allowed
