"""The Newton system as a projection, by the projectors of the lifted route.

Weights on groups become diagonal in a larger system: each term of rank one is one more row, and a
group's τ is one more column. The pattern stays, so its analysis is done once.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fdrs_model.engine.interior.systems.base import Backend, Group, Needed, Pair, refined, residuals
from fdrs_model.engine.interior.systems.group_rows import GroupRows
from fdrs_model.engine.interior.weights import Congruence, Pattern, written_out
from fdrs_model.linear.arrays import TINY, Matrix, Vector, joined, spans
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Sum, widened
from fdrs_model.linear.memory import BYTES_PER_ENTRY, memory_budget
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.weights import GroupWeights
from fdrs_model.projectors.base import Cost, Form, Projector, System, regularization_of

Choose = Callable[[System], Projector]
FAINT = 1e-30  # stands for an entry of zero, which would drop out of the pattern
LEAST_REGULARIZATION = 1e-12  # of a τ, beside what its rows give it


class ByProjector(Backend):
    def __init__(self, system: System, groups: list[Group], choose: Choose) -> None:
        super().__init__(system, groups)
        self._choose, self._sums = choose, [GroupRows(group.map, group.size) for group in groups]
        counts = [s.count * g.pattern.lean for g, s in zip(groups, self._sums, strict=True)]
        self._taus, self._width = spans(counts, system.width), system.width + sum(counts)

    def _patterns(self) -> list[Pattern]:
        return [written_out(g.size) if g.pattern.congruence else g.pattern for g in self.groups]

    def entries(self) -> float:
        """That the groups add to the system."""
        pairs = zip(self._patterns(), self._sums, strict=True)
        return sum(
            p.plus * (s.entries() + s.map.shape[0]) if s.map.explicit else np.inf for p, s in pairs
        )

    @cached_property
    def _wide(self) -> tuple[System, list[LinearMap]]:
        """The system and the groups' maps, on the columns with every τ."""
        system, width = self.system, self._width
        forms = tuple(Form(f.matrix, f.scale, widened(f.where, width)) for f in system.forms)
        blocks = tuple(widened(block, width) for block in system.blocks)
        return System(width, blocks, (), forms), [widened(g.map, width) for g in self.groups]

    def _extended(self, grouped: list[GroupWeights]) -> System:
        system, maps = self._wide
        blocks = list(system.blocks)
        for weights, linear, sums, taus in zip(grouped, maps, self._sums, self._taus, strict=True):
            if weights.lean is not None:
                owners = np.repeat(np.arange(taus.start, taus.stop), weights.size)
                lean = Selection(
                    owners, np.where(weights.lean == 0, FAINT, -weights.lean), self._width
                )
                blocks.append(Sum([linear, lean]))
            elif weights.diagonal is not None:
                blocks.append(linear)
            if len(weights.plus):
                blocks.append(widened(sums.listed(weights.plus), self._width))
        return System(self._width, tuple(blocks), (), system.forms)

    @cached_property
    def projector(self) -> Projector:
        if not self.groups:
            return self._choose(self.system)
        rng, sample = np.random.default_rng(0), []
        for group, pattern in zip(self.groups, self._patterns(), strict=True):
            ones = np.ones(group.map.shape[0])
            parts = ones if pattern.diagonal else None, rng.random((pattern.plus, ones.size))
            sample.append(GroupWeights(group.size, *parts, ones if pattern.lean else None))
        return self._choose(self._extended(sample))

    def cost(self) -> Cost | None:
        if 8 * BYTES_PER_ENTRY * self.entries() > memory_budget() or not self.projector.exact:
            return None
        cost = self.projector.cost()
        if cost is None or not self.groups:
            return cost
        return replace(
            cost, factor=cost.factor + price(500 * len(self.groups), 20 * self.entries())
        )

    def factorize(self, diagonal: Vector, weights: Vector, grouped: list[Any]) -> None:
        self._grouped = [w.as_groups() if isinstance(w, Congruence) else w for w in grouped]
        columns, rows = [diagonal], [weights]
        for own, sums in zip(self._grouped, self._sums, strict=True):
            if own.lean is not None:
                assert own.regularization is not None and own.diagonal is not None
                columns.append(
                    own.regularization
                    + LEAST_REGULARIZATION * own.summed(own.diagonal * own.lean**2)
                )
            rows += [] if own.diagonal is None else [own.diagonal]
            rows.append(np.ones(len(own.plus) * sums.count))
        if self.groups:
            self.projector = self.projector.revalued(self._extended(self._grouped))
        self._diagonal, weights = joined(columns), joined(rows)
        self._row_regularization = regularization_of(weights)
        self.projector.factorize(self._diagonal, weights)

    def _spread(self, values: Vector, sums: Callable[[GroupWeights, Vector], Matrix]) -> Vector:
        """From the rows to those of the larger system."""
        parts = [values[: self.system.height]]
        for group, own in zip(self.groups, self._grouped, strict=True):
            parts += [] if own.diagonal is None else [values[group.span]]
            parts.append(sums(own, values[group.span]).ravel() if len(own.plus) else values[:0])
        return joined(parts)

    def _gathered(self, multipliers: Vector) -> Vector:
        at = self.system.height
        parts = [multipliers[:at]]
        for own, sums in zip(self._grouped, self._sums, strict=True):
            height, count = sums.map.shape[0], len(own.plus) * sums.count
            total = np.zeros(height)
            if own.diagonal is not None:
                total, at = multipliers[at : at + height], at + height
            if count:
                along = np.repeat(multipliers[at : at + count], own.size).reshape(own.plus.shape)
                total, at = total + np.einsum("ki,ki->i", own.plus, along), at + count
            parts.append(total)
        return joined(parts)

    def solve(self, rhs: Vector, target: Vector, needed: Needed | None) -> Pair:
        projector, n = self.projector, rhs.size
        if self.groups:
            rhs = np.concatenate([rhs, np.zeros(self._width - n)])
            target = self._spread(target, lambda own, t: own.summed(own.plus * t))
            if needed is not None:
                rows = self._spread(needed.rows, lambda own, t: own.summed(np.abs(own.plus) * t))
                columns = np.concatenate([needed.columns, np.full(rhs.size - n, np.inf)])
                needed = replace(needed, columns=columns, rows=rows + TINY)
        missed = partial(
            residuals, projector.system, self._diagonal, self._row_regularization, rhs, target
        )
        x, y = refined(projector.multipliers, missed, projector.multipliers(rhs, target), needed)
        return x[:n], self._gathered(y)
