"""A higher price on the dual residual, for semidefinite blocks that are moment matrices.

Where an entry on a block's diagonal is also one off it, the entries are powers of each other. A
solution a few times as far away then has entries a million times as large, and a residual that
looks tiny beside the present point may hide a deeper well. In the dual form, a sum of squares, the
same holds of the equalities' violations and multipliers.
"""

from functools import partial
from math import comb
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.program import Program
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.box import Box
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector, largest

NEAREST, FARTHEST = 2.0, 30.0  # times the present point, between which the solution is taken to be
LEAST_DEGREE, MOST_DEGREE = 4, 40  # the first has two wells, and its costs show how far they are
MOST_ENTRIES = 1e6  # of equalities that are searched for a polynomial's coefficients
SMALLEST_GROUP = 6  # entries, of the 3 × 3 block in which moments can build on each other


def _short_rows(term: Term, length: int) -> tuple[Indices, Indices]:
    """The rows with this many entries, and their columns."""

    def listed() -> tuple[Indices, Indices]:
        matrix = term.map.to_sparse()
        rows = np.flatnonzero(np.diff(matrix.indptr) == length)
        return rows, matrix.indices[matrix.indptr[rows, None] + np.arange(length)]

    return term.map.remember(f"rows of {length}", None, listed)


def _by_columns(term: Term) -> sp.csc_array:
    return term.map.to_sparse().tocsc()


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


def _growth(block: Any, labels: Indices, reach: float) -> float:
    """By the degree of the full moment matrix of this side with nearest to so many moments."""
    side = block.function.side
    moments = np.unique(labels).size + block.function.group - labels.size  # the rest stand alone
    orders = [next(d for d in range(side) if comb(n + d, d) >= side) for n in range(1, side)]
    counts = np.array([float(comb(n + 2 * d, n)) for n, d in enumerate(orders, 1)])
    degree = min(2 * orders[np.abs(counts - moments).argmin()], MOST_DEGREE)
    return min(max(reach, NEAREST), FARTHEST) ** max(degree - LEAST_DEGREE, 0)


def _reach(coefficients: Vector, even: Vector) -> float:
    """About how far a polynomial's wells may be. One of its `even` coefficients is the leading."""
    return largest(coefficients) / np.abs(even[even != 0]).min(initial=np.inf) or np.inf


def _on_diagonal(rows: Indices, group: int) -> Mask:
    """From the end of a packed triangle, its places are the triangular numbers."""
    return np.sqrt(8 * (group - rows % group) + 1) % 1 == 0


class Moments:
    """How many times larger each variable, and each multiplier, may be at the solution."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._columns: list[tuple[Indices, float]] = []
        self._rows: list[tuple[int, float]] = []
        blocks = [
            term
            for term in program.proximal
            if isinstance(term.function, PSDCone)
            and term.function.group >= SMALLEST_GROUP
            and term.map.explicit
        ]
        classes = _classes(program) if blocks else None
        for block in blocks:
            if block.selection is None or classes is not None:
                self._add_moment_matrix(block, classes)
            if block.selection is not None:
                self._add_gram_matrix(block, block.selection.indices)

    def _add_moment_matrix(self, block: Any, classes: Indices | None) -> None:
        rows, columns = _short_rows(block, 1)
        labels = columns[:, 0] if classes is None else classes[columns[:, 0]]
        on = _on_diagonal(rows, block.function.group)
        if _mixes(labels, on, rows // block.function.group):
            program, ones = self._program, np.ones(self._program.size)
            classes = np.arange(program.size) if classes is None else classes
            costs = np.bincount(classes, program.linear)
            fixed = classes[program.lower == program.upper]
            limits = max(largest(term.map.squares(ones)) for term in program.proximal) ** 0.5
            reach = max(_reach(costs, costs[np.setdiff1d(labels[on], fixed)]), limits)
            self._columns.append((np.unique(columns), _growth(block, labels, reach)))

    def _add_gram_matrix(self, block: Any, columns: Indices) -> None:
        """Of a sum of squares: each entry adds to one coefficient, whose multiplier is a moment."""
        for k, term in enumerate(self._program.proximal):
            linear = term.map
            if term.size < 5 or term.selection or not (linear.explicit and term.is_equality):
                continue
            if linear.entries() <= MOST_ENTRIES:
                cells = linear.remember("by columns", None, partial(_by_columns, term))
                read = np.flatnonzero((counts := np.diff(cells.indptr)[columns]) == 1)
                labels = cells.indices[cells.indptr[columns[read]]]
                on = _on_diagonal(read, block.function.group)
                if counts.max() == 1 and _mixes(labels, on, read // block.function.group):
                    given, lengths = (
                        data_sizes(term),
                        np.bincount(cells.indices, minlength=term.size),
                    )
                    alone = (lengths == np.bincount(labels, minlength=term.size))[labels] & on
                    self._rows.append(
                        (k, _growth(block, labels, _reach(given, given[labels[alone]])))
                    )

    @property
    def is_needed(self) -> bool:
        return bool(self._columns or self._rows)

    @property
    def may_grow(self) -> bool:
        """Whether some moments are of so high a degree that their price is raised."""
        return any(growth > 1 for _, growth in [*self._columns, *self._rows])

    def hidden_gap(self, trial: Trial) -> float:
        """As a multiple of the tolerance."""
        point, total = trial.point, 0.0
        for columns, growth in self._columns:
            total += growth * np.abs(trial.residual[columns]) @ np.maximum(abs(point.x[columns]), 1)
        for k, growth in self._rows:
            missed = self._program.proximal[k].argument(point.x) - point.points[k]
            total += growth * np.abs(missed) @ np.maximum(np.abs(point.duals[k]), 1)
        return float(total) / trial.allowed


def _mixes(labels: Indices, on_diagonal: Mask, blocks: Indices) -> bool:
    """Squares of different monomials differ, whereas a Kronecker product repeats its diagonal."""
    own = blocks * (labels.max(initial=0) + 1) + labels
    diagonal, counts = np.unique(own[on_diagonal], return_counts=True)
    return not set(diagonal[counts == 1].tolist()).isdisjoint(own[~on_diagonal].tolist())
