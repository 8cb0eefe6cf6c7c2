"""Dense Cholesky over the rows, where semidefinite variables are large and the rows few.

Such a variable's weights have an inverse in closed form, so it is eliminated whole.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.interior.systems.base import Backend, Needed, Pair, refined
from fdrs_model.engine.interior.systems.congruence_gram import CongruenceGram, congruence_grams
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.memory import memory_budget
from fdrs_model.linear.sparse import Sparse, scale_rows
from fdrs_model.projectors.base import Cost, regularization_of
from fdrs_model.projectors.dense import BYTES_PER_CELL, firmly_factorized
from fdrs_model.projectors.sparse import listed_entries


class OverRows(Backend):
    """Every group is a semidefinite block on variables of its own, whose diagonal is left out."""

    @cached_property
    def _blocks(self) -> list[list[CongruenceGram]]:
        columns = sp.csr_array(self.system.sparse_rows.T)
        return [
            congruence_grams(scale_rows(columns[where.indices], 1 / where.scales), group.size)
            for group, where in zip(self.groups, self._places, strict=True)
        ]

    @cached_property
    def _places(self) -> list[Any]:
        return [group.map for group in self.groups]

    def cost(self) -> Cost | None:
        m, rows = self.system.height, self.system.all_rows
        if BYTES_PER_CELL * m**2 > memory_budget() or listed_entries(self.system) == np.inf:
            return None
        grams = sum(block.cost for blocks in self._blocks for block in blocks)
        return Cost(0.0, cholesky.factor_cost(m) + grams, cholesky.solve_cost(m) + 2 * rows.cost())

    def factorize(self, diagonal: Vector, weights: Vector, grouped: list[Any]) -> None:
        self._inverse, self._row_regularization, self._grouped = (
            1 / diagonal,
            regularization_of(weights),
            grouped,
        )
        for where in self._places:
            self._inverse[where.key] = 0.0
        total = np.zeros((weights.size, weights.size))
        if (others := np.flatnonzero(self._inverse)).size:
            total += Sparse(self.system.sparse_rows[:, others]).outer_gram(self._inverse[others])
        for blocks, own in zip(self._blocks, grouped, strict=True):
            for block, matrix in zip(blocks, own.inverse.matrix, strict=True):
                block.add_to(total, matrix)
        self._factor = firmly_factorized(total, self._row_regularization)

    def _yielded(self, force: Vector) -> Vector:
        x = self._inverse * force
        for where, own in zip(self._places, self._grouped, strict=True):
            where.assign(x, own.inverse.apply(force[where.key] / where.scales))
        return x

    def solve(self, rhs: Vector, target: Vector, needed: Needed | None) -> Pair:
        rows, height = self.system.all_rows, self.system.height
        free = self._yielded(rhs)
        for group, where in zip(self.groups, self._places, strict=True):
            free[where.key] += target[group.span] / where.scales

        def solved(_: Vector, missing: Vector) -> Pair:
            y = self._factor.solve(-missing)
            return self._yielded(-rows.adjoint(y)), y

        def missed(found: Pair) -> Pair:
            return np.zeros(1), target[:height] - rows.apply(
                found[0]
            ) + self._row_regularization * found[1]

        dx, y = solved(rhs, target[:height] - rows.apply(free))
        own = needed and replace(needed, columns=np.ones(1), rows=needed.rows[:height])
        x, y = refined(solved, missed, (free + dx, y), own)
        left = rhs - rows.adjoint(y)
        return x, np.concatenate([y, *(left[w.key] / w.scales for w in self._places)])
