"""Conjugate gradients, where nothing can be factorized."""

from typing import Any

import numpy as np

from fdrs_model.engine.interior.systems.base import Backend, Needed, Pair
from fdrs_model.engine.interior.systems.congruence_gram import side_of
from fdrs_model.linear.arrays import Vector, joined, rms
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost

MOST_STEPS = 1000
USUAL_STEPS = 300
REDUCTION = 1e-6  # of the first residual, for a direction that only predicts


class Iterative(Backend):
    def cost(self) -> Cost:
        product = price(20, 8 * self.system.width)
        product += sum(2 * block.cost() for block in self.system.blocks)
        product += sum(price(streamed=4 * form.matrix.size) for form in self.system.forms)
        for group in self.groups:
            flops = 8 * side_of(group.size) * group.pattern.congruence
            each = price(entries=5 + 3 * group.pattern.plus, flops=flops)
            product += 2 * group.map.cost() + each * group.map.shape[0]
        return Cost(0.0, 2 * product, USUAL_STEPS * product)

    def factorize(self, diagonal: Vector, weights: Vector, grouped: list[Any]) -> None:
        self._diagonal, self._weights, self._grouped = diagonal, weights, grouped
        whole = diagonal + self.system.all_rows.squares_adjoint(weights)
        for group, own in zip(self.groups, grouped, strict=True):
            whole += group.map.squares_adjoint(own.on_diagonal())
        self._jacobi = 1 / sum((form.diagonal() for form in self.system.forms), whole)

    def _multipliers(self, x: Vector, target: Vector) -> Vector:
        own = self._weights * (self.system.all_rows.apply(x) - target[: self.system.height])
        pairs = zip(self.groups, self._grouped, strict=True)
        return joined([own, *(w.apply(g.map.apply(x) - target[g.span]) for g, w in pairs)])

    def _forces(self, x: Vector, target: Vector) -> Vector:
        y, total = self._multipliers(x, target), self._diagonal * x
        self.system.all_rows.add_adjoint(y[: self.system.height], total)
        for group in self.groups:
            group.map.add_adjoint(y[group.span], total)
        return sum((form.apply(x) for form in self.system.forms), total)

    def solve(self, rhs: Vector, target: Vector, needed: Needed | None) -> Pair:
        x, none = np.zeros(rhs.size), np.zeros(target.size)
        residual = rhs - self._forces(x, target)
        direction = self._jacobi * residual
        first = size = float(residual @ direction)
        for _ in range(MOST_STEPS):
            heed()
            if rms(residual / needed.columns) <= 1 if needed else size <= REDUCTION**2 * first:
                break
            image = self._forces(direction, none)
            if not (curvature := float(direction @ image)) > 0:
                break
            x += size / curvature * direction
            residual -= size / curvature * image
            scaled = self._jacobi * residual
            size, last = float(residual @ scaled), size
            direction = scaled + size / last * direction
        return x, self._multipliers(x, target)
