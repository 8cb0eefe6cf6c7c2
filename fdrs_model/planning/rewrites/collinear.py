"""Columns that nearly repeat others, as a timestamp repeats the intercept, made to stand apart.

Along such a valley the dual residual is tiny long before the objective is least, so no test on it
can be trusted. Each such column is replaced by what is left of it after a fit by the free ones.
That changes the free variables alone, and so keeps every bound and kink on its own variable.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.program import Program
from fdrs_model.linear.arrays import TINY, Indices, Mask, Matrix, Vector, largest, norm, unit_vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Answer, Restore

NEAR = 1e-3  # a column this near the span of others is replaced
DEPENDENT = 1e-10  # one this near differs from them by the rounding of the data
MOST_FREE = 300
MOST_CELLS = 2e7


@dataclass(frozen=True, eq=False)
class Shear:
    """x = u + moves @ u[columns]."""

    columns: Indices
    moves: Matrix

    def undone(self, x: Vector) -> Vector:
        own = np.linalg.solve(np.eye(self.columns.size) + self.moves[self.columns], x[self.columns])
        return x - self.moves @ own

    def _map(self, linear: LinearMap) -> LinearMap:
        added = np.column_stack([linear.apply(move) for move in self.moves.T])
        if not added.any():
            return linear
        if 4 * linear.entries() > linear.shape[0] * linear.shape[1]:
            matrix = linear.to_dense().copy()
            matrix[:, self.columns] += added
            return Dense(matrix)
        placed = Selection(self.columns, None, linear.shape[1]).to_sparse()
        return Sparse(sp.csr_array(linear.to_sparse() + sp.csr_array(added) @ placed))

    def applied(self, program: Program) -> tuple[Program, Restore]:
        new = {
            term: replace(
                term, map=term.map.remember("sheared", self, partial(self._map, term.map))
            )
            for term in program.smooth + program.proximal
            if not isinstance(term.map, Selection)
        }
        linear = program.linear.copy()
        linear[self.columns] += program.linear @ self.moves
        smooth, proximal = (
            tuple(new.get(t, t) for t in ts) for ts in (program.smooth, program.proximal)
        )

        def restore(answer: Answer) -> Answer:
            duals, points = (
                known | {old: known[term] for old, term in new.items() if term in known}
                for known in (answer.duals, answer.points)
            )
            x = answer.x + self.moves @ answer.x[self.columns]
            return replace(answer, x=x, duals=duals, points=points)

        return replace(program, linear=linear, smooth=smooth, proximal=proximal), restore


def find_shear(program: Program) -> Shear | None:
    terms, free = program.smooth + program.proximal, program.ridge == 0
    coupled = [term for term in terms if not isinstance(term.map, Selection)]
    tallest = max((t for t in coupled if not t.is_equality), key=lambda t: t.size, default=None)
    if tallest is None or not all(term.map.explicit for term in coupled):
        return None
    for term in terms:
        if isinstance(term.map, Selection):
            free[term.map.key] = False
    if not free.any():
        return None
    search = partial(_search, tallest.map, free, tallest.function.indicator)
    return tallest.map.remember("shear", free.tobytes(), search)


def _search(linear: LinearMap, free: Mask, even_rows: bool) -> Shear | None:
    if isinstance(linear, Sparse) and np.diff(linear.matrix.indptr).max(initial=0) <= 1:
        return None  # no two columns share a row
    touched, height = linear.touched(), linear.shape[0]
    order = np.concatenate([np.flatnonzero(touched & free), np.flatnonzero(touched & ~free)])
    count = int(np.count_nonzero(touched & free))
    sample = min(2 * count + 20, height)
    if not 0 < count <= min(MOST_FREE, height - 1) or order.size < 2:
        return None
    if sample * linear.shape[1] > MOST_CELLS:
        return None
    # Columns that are near each other are so on any few rows, which spares most models a pass.
    rows = linear if sample == height else linear.rows(np.arange(sample) * height // sample)
    seen = np.concatenate([order[:count], np.flatnonzero(rows.touched() & ~free)])
    wide = linear.shape[1] > 2 * seen.size
    cells = rows.columns(seen).to_dense() if wide else rows.to_dense()[:, seen]
    block = _evened(cells, even_rows)[0]
    basis, upper = np.linalg.qr(block[:, :count])
    rest = block[:, count:] - basis @ (basis.T @ block[:, count:])
    left = np.concatenate([np.abs(upper.diagonal()), np.linalg.norm(rest, axis=0)])
    if not ((left > DEPENDENT) & (left < NEAR)).any() or height * linear.shape[1] > MOST_CELLS:
        return None
    return _fitted(*_evened(linear.to_dense()[:, order], even_rows), order, count, linear.shape[1])


def _evened(block: Matrix, even_rows: bool) -> tuple[Matrix, Vector]:
    """With columns of unit length, and the lengths that they had. A constraint's rows have units
    of their own, which say nothing."""
    if even_rows:
        units = np.linalg.norm(block, axis=0) + TINY
        block = block / (np.linalg.norm(block / units, axis=1) + TINY)[:, None]
    lengths = np.linalg.norm(block, axis=0) + TINY
    return block / lengths, lengths


def _fitted(block: Matrix, lengths: Vector, order: Indices, count: int, width: int) -> Shear | None:
    """Gram and Schmidt on the `count` free columns, and then on each other one against those."""
    basis, makeup = np.zeros((count, len(block))), np.zeros((count, count))
    columns, moves = [], []
    for j, column in enumerate(block.T):
        left, fit = column, np.zeros(count)
        for _ in range(2):  # once more, for what rounding left
            shares = basis @ left
            left, fit = left - shares @ basis, fit + shares @ makeup
        if (size := norm(left)) <= DEPENDENT * max(largest(fit), 1.0):
            continue
        if size < NEAR:
            columns.append(order[j])
            moves.append(np.zeros(width))
            moves[-1][order[:count]] = -fit * lengths[j] / lengths[:count]
        if j < count:
            basis[j], makeup[j] = left / size, (unit_vector(count, j) - fit) / size
    return Shear(np.array(columns), np.array(moves).T) if columns else None
