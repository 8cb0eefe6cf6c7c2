"""A change of variables that replaces a few columns by what is left of them after a fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.program import Program
from fdrs_model.functions.quadratic import Square
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Matrix, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Answer, Restore


@dataclass(frozen=True, eq=False)
class Shear:
    """x = u + moves @ u[columns]. A bound or a penalty on a variable that moves becomes a row."""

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
        moved, smooth = self.moves.any(axis=1), program.smooth
        if (ridged := np.flatnonzero(moved & (program.ridge > 0))).size:
            where = Selection(ridged, None, program.size)
            smooth += (Term(Square(program.ridge[ridged]), where, -program.center[ridged]),)
        new = {
            term: replace(
                term, map=term.map.remember("sheared", self, partial(self._map, term.map))
            )
            for term in smooth + program.proximal
        }
        linear = program.linear.copy()
        linear[self.columns] += program.linear @ self.moves
        proximal = sorted(
            (new[term] for term in program.proximal), key=lambda t: not isinstance(t.map, Selection)
        )

        def restore(answer: Answer) -> Answer:
            duals, points = (
                known | {old: known[term] for old, term in new.items() if term in known}
                for known in (answer.duals, answer.points)
            )
            x = answer.x + self.moves @ answer.x[self.columns]
            x = x if answer.is_ray else self._within(x, program)
            return replace(answer, x=x, duals=duals, points=points)

        sheared = replace(
            program,
            linear=linear,
            ridge=program.ridge * ~moved,
            smooth=tuple(new[term] for term in smooth),
            proximal=tuple(proximal),
            lower=np.where(moved, -np.inf, program.lower),
            upper=np.where(moved, np.inf, program.upper),
        )
        return sheared, restore

    def _within(self, x: Vector, program: Program) -> Vector:
        """Bounds hold exactly. A point gets there along the valley, as across it is steep."""
        missed = np.clip(x, program.lower, program.upper) - x
        if (rows := np.flatnonzero(missed)).size:
            valleys = self.moves.copy()
            valleys[self.columns, np.arange(self.columns.size)] += 1
            x = x + valleys @ np.linalg.lstsq(valleys[rows], missed[rows])[0]
        return np.clip(x, program.lower, program.upper)
