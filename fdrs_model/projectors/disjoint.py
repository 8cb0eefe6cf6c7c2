"""Rows that share no variable, as in L + S == M: each is projected on by itself."""

import numpy as np

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost, regularization_of
from fdrs_model.projectors.dense import Wide


class Disjoint(Wide):
    name = "independent rows"

    def cost(self) -> Cost | None:
        system = self.system
        entries = sum(block.entries() if block.explicit else np.inf for block in system.blocks)
        if system.forms or entries > system.width:
            return None
        if np.bincount(system.sparse_rows.indices, minlength=1).max() > 1:
            return None
        products = 2 * system.all_rows.cost() + price(entries=3 * system.width)
        return Cost(0.0, products, products)

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self._inverse, self.regularization = 1 / diagonal, regularization_of(weights)
        self._pivots = self.regularization + self.system.sparse_rows.power(2) @ self._inverse

    def _solved(self, excess: Vector) -> Vector:
        return excess / self._pivots
