"""Dense Cholesky over the columns, with equalities kept apart so that they cost no digits."""

from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.engine.interior.systems.base import Backend, Group, Needed, Pair, refined, residuals
from fdrs_model.engine.interior.systems.congruence_gram import (
    CongruenceGram,
    congruence_grams,
    side_of,
)
from fdrs_model.engine.interior.systems.group_rows import WRITTEN_SIDE, GroupRows
from fdrs_model.engine.interior.weights import Congruence
from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Indices, Matrix, Vector
from fdrs_model.linear.gram import gram_of
from fdrs_model.linear.memory import memory_budget
from fdrs_model.linear.precision import ROUNDING
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import SMALL
from fdrs_model.projectors.base import Cost, Singular, System, regularization_of
from fdrs_model.projectors.dense import (
    BYTES_PER_CELL,
    MOST_QR_CELLS,
    firmly_factorized,
    gram_cost,
    map_gram_cost,
)

FIRM = 1e-9  # the share of an equality's weight that stays in the matrix, to make it definite
MISSED = 1e3  # times the precision that a refined solve needs, from which the factor is to blame


class OverColumns(Backend):
    def __init__(self, system: System, groups: list[Group], pinned: Indices) -> None:
        super().__init__(system, groups)
        self._pinned = pinned if pinned.size <= 2 * system.width else pinned[:0]
        self._sums = [GroupRows(group.map, group.size) for group in groups]
        self._grams: dict[int, tuple[Vector, Matrix]] = {}
        cells = sum(g.map.shape[0] for g in groups if g.pattern.congruence) * system.width
        self._has_roots, self._by_roots = 0 < cells <= MOST_QR_CELLS, False

    def _is_written(self, group: Group) -> bool:
        cells = group.map.shape[0] * self.system.width
        return side_of(group.size) <= WRITTEN_SIDE or cells * group.size <= 100 * SMALL

    @cached_property
    def _blocks(self) -> dict[int, list[CongruenceGram]]:
        return {
            k: congruence_grams(group.map.to_sparse(), group.size)
            for k, group in enumerate(self.groups)
            if group.pattern.congruence and not self._is_written(group)
        }

    def least_cost(self) -> float:
        n, maps = self.system.width, [*self.system.blocks, *(group.map for group in self.groups)]
        fits = BYTES_PER_CELL * n**2 <= memory_budget() and all(m.explicit for m in maps)
        return cholesky.factor_cost(n) if fits else np.inf

    def cost(self) -> Cost | None:
        system, n, pinned = self.system, self.system.width, self._pinned.size
        if (factor := self.least_cost()) == np.inf:
            return None
        factor += price(flops=2 * n * pinned * (n + pinned)) + cholesky.factor_cost(pinned)
        gram = sum(map_gram_cost(block) for block in system.blocks)
        solve = cholesky.solve_cost(n) + 2 * sum(block.cost() for block in system.blocks)
        for k, (group, sums) in enumerate(zip(self.groups, self._sums, strict=True)):
            solve += 2 * group.map.cost() + price(10, 5 * group.map.shape[0])
            if k in self._blocks:
                factor += sum(block.cost for block in self._blocks[k])
                continue
            count = (
                group.size if group.pattern.congruence else group.pattern.plus + group.pattern.lean
            )
            factor += map_gram_cost(group.map) * group.pattern.diagonal
            factor += gram_cost(count * sums.entries(), count * sums.count, n)
        return Cost(0.0, factor, solve, gram)

    @cached_property
    def _equalities(self) -> Matrix:
        parts = []
        for block, span in zip(self.system.blocks, self.system.spans, strict=True):
            own = self._pinned[(span.start <= self._pinned) & (self._pinned < span.stop)]
            if own.size:
                whole = own.size == block.shape[0]
                parts.append((block if whole else block.rows(own - span.start)).to_dense())
        return np.vstack(parts)

    def _add_rows(self, total: Matrix, weights: Vector) -> None:
        self.system.add_rest(total, weights)
        for k, (block, span) in enumerate(self.system.long_blocks):
            own = weights[span]
            if k not in self._grams or not np.array_equal(self._grams[k][0], own):
                self._grams[k] = own, block.gram(own)
            total += self._grams[k][1]

    def _add_group(self, total: Matrix, k: int, weights: Any) -> None:
        if k in self._blocks:
            for block, matrix in zip(self._blocks[k], weights.matrix, strict=True):
                block.add_to(total, matrix)
            return
        weights = weights.as_groups() if isinstance(weights, Congruence) else weights
        linear, sums = self.groups[k].map, self._sums[k]
        if weights.diagonal is not None and isinstance(linear, Selection):
            total.flat[:: len(total) + 1] += linear.squares_adjoint(weights.diagonal)
        elif weights.diagonal is not None:
            total += linear.gram(weights.diagonal)
        if weights.lean is not None:
            before = total.diagonal().copy()
            sums.add_gram(total, weights.minus[None], -1.0)
            total.flat[:: len(total) + 1] += ROUNDING * (before - total.diagonal())
        if len(weights.plus):
            sums.add_gram(total, weights.plus, 1.0)

    def factorize(self, diagonal: Vector, weights: Vector, grouped: list[Any]) -> None:
        self._diagonal, self._row_regularization, self._grouped = (
            diagonal,
            regularization_of(weights),
            grouped,
        )
        self._weights = weights.copy()
        self._weights[self._pinned] *= FIRM
        try:
            self._factorize()
        except Singular:
            if not self._turned_to_roots():
                raise

    def _turned_to_roots(self) -> bool:
        """A semidefinite block's weights span twice the decades of their root. So where the Gram
        matrix has lost its digits, QR takes over for the rest of the steps."""
        if self._by_roots or not self._has_roots:
            return False
        self._by_roots = True
        self._factorize()
        return True

    def _factorize(self) -> None:
        total, roots = np.zeros((self._diagonal.size,) * 2), []
        self._add_rows(total, self._weights)
        for k, (group, own) in enumerate(zip(self.groups, self._grouped, strict=True)):
            if self._by_roots and group.pattern.congruence:
                roots.append(own.root_times(group.map.to_dense()))
            else:
                self._add_group(total, k, own)
        self._factor = firmly_factorized(total, self._diagonal)
        if roots:
            rest = np.triu(self._factor.lower.T)
            self._factor = cholesky.Cholesky.of_root(np.vstack([*roots, rest]))
        if self._pinned.size:
            half = self._factor.half_solved(self._equalities.T)
            self._schur = firmly_factorized(gram_of(half), self._row_regularization[self._pinned])

    def _solved(self, rhs: Vector, target: Vector) -> Pair:
        rows, own, pinned = self.system.all_rows, target[: self.system.height], self._pinned
        rhs = rhs + rows.adjoint(self._weights * own)
        for group, weights in zip(self.groups, self._grouped, strict=True):
            if target[group.span].any():
                group.map.add_adjoint(weights.apply(target[group.span]), rhs)
        x, y = self._factor.solve(rhs), np.empty(target.size)
        held = np.zeros(0)
        if pinned.size:
            held = self._schur.solve(self._equalities @ x - own[pinned])
            x = x - self._factor.solve(held @ self._equalities)
        y[: own.size] = self._weights * (rows.apply(x) - own)
        y[pinned] += held
        for group, weights in zip(self.groups, self._grouped, strict=True):
            y[group.span] = weights.apply(group.map.apply(x) - target[group.span])
        return x, y

    def solve(self, rhs: Vector, target: Vector, needed: Needed | None) -> Pair:
        def missed(found: Pair) -> Pair:
            (x, y), own, rows = found, slice(self.system.height), np.zeros(target.size)
            columns, every = residuals(
                self.system, self._diagonal, self._row_regularization, rhs, target[own], (x, y[own])
            )
            for group in self.groups:
                group.map.add_adjoint(-y[group.span], columns)
            rows[self._pinned] = every[self._pinned]  # the other rows hold by construction
            return columns, rows

        found = refined(self._solved, missed, self._solved(rhs, target), needed)
        if needed and needed.errors[-1] > MISSED and self._turned_to_roots():
            needed.errors.pop()
            return self.solve(rhs, target, needed)
        return found
