"""A stricter test of the dual residual, for semidefinite blocks that are moment matrices.

Where an entry on a block's diagonal is also one off it, a small change in the first entries can
multiply the last by a million. The present point then says nothing of how far the solution is, and
a residual that looks tiny may hide a deeper well. The sign of that is a multiplier on the diagonal
that vanishes along with the residual. So there the residual gets no floor, and must be the smaller
the more its own terms have vanished.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from fdrs_model.engine.program import Program
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.box import Box
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Indices, Vector, largest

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


def diagonal_moments(program: Program) -> Indices:
    """The variables on the diagonals of moment matrices."""
    found = np.zeros(0, dtype=np.intp)
    blocks = [t for t in program.proximal if isinstance(t.function, PSDCone) and t.map.explicit]
    classes = _classes(program) if blocks else None
    for term in blocks:
        group = term.function.group
        if group < SMALLEST_GROUP or (term.selection and classes is None):
            continue
        rows, columns = _short_rows(term, 1)
        on = np.sqrt(8 * (group - rows % group) + 1) % 1 == 0  # triangular numbers from the end
        labels = columns[:, 0] if classes is None else classes[columns[:, 0]]
        if not set(labels[on].tolist()).isdisjoint(labels[~on].tolist()):
            found = np.append(found, columns[on, 0])
    return found


def moment_error(program: Program, moments: Indices, trial: Trial, tolerance: float) -> float:
    """As a multiple of the tolerance."""
    squares: Vector = program.linear**2
    for term, dual in zip(program.proximal, trial.point.duals, strict=True):
        squares = squares + term.map.squares_adjoint(dual * dual)
    own, x = np.sqrt(squares[moments]), np.abs(trial.point.x)
    shares = own * np.maximum(x[moments], 1.0) / (largest(np.sqrt(squares) * x) + TINY)
    allowed = tolerance * own * np.minimum(shares, 1.0) ** 2
    return largest(trial.residual[moments] / (allowed + TINY))
