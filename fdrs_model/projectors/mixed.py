"""A few dense columns beside many sparse ones, as where holdings meet a chain in time.

The sparse columns and the rows have a sparse factor, and the dense columns' Schur complement goes
through BLAS.
"""

import copy
from functools import cached_property

import numpy as np

from fdrs_model.linear import cholesky
from fdrs_model.linear.arrays import Indices, Matrix, Vector
from fdrs_model.linear.composite import parts_of
from fdrs_model.linear.memory import memory_budget
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import (
    FEW_ROWS,
    Cost,
    Form,
    Projector,
    Saddle,
    System,
    regularization_of,
)
from fdrs_model.projectors.dense import BYTES_PER_CELL, firmly_factorized
from fdrs_model.projectors.sparse import KKT

MOST_SHARE = 0.5  # of the columns that may be dense
STRIPS = 4
TOGETHER = 0.3  # of its time alone, which a solve takes among many


class Mixed(Saddle):
    name = "dense Cholesky beside sparse LDL"

    @cached_property
    def _columns(self) -> tuple[Indices, Indices] | None:
        """The dense ones and the sparse ones."""
        system = self.system
        heavy = np.zeros(system.width, dtype=bool)
        for block in system.blocks:
            for part in parts_of(block)[1] if block.shape[0] > FEW_ROWS else ():
                heavy |= part.touched()
        for form in system.forms:
            heavy |= form.where.touched()
        fits = BYTES_PER_CELL * heavy.sum() * (system.height + heavy.sum()) <= memory_budget()
        if not (fits and 0 < heavy.mean() <= MOST_SHARE and all(b.explicit for b in system.blocks)):
            return None
        return np.flatnonzero(heavy), np.flatnonzero(~heavy)

    @cached_property
    def _border(self) -> tuple[Indices, Matrix]:
        """The rows that read dense columns, and their entries there."""
        assert self._columns is not None
        entries = np.vstack([b.columns(self._columns[0]).to_dense() for b in self.system.blocks])
        rows = np.flatnonzero(entries.any(axis=1))
        return rows, entries[rows]

    @cached_property
    def _core(self) -> KKT:
        return KKT(self._core_system(self.system))

    def _core_system(self, system: System) -> System:
        assert self._columns is not None
        light = self._columns[1]
        return System(light.size, tuple(block.columns(light) for block in system.blocks), (), ())

    def copy(self) -> Projector:
        other = copy.copy(self)
        other._core = copy.copy(self._core)
        return other

    def cost(self) -> Cost | None:
        if self._columns is None or (core := self._core.cost()) is None:
            return None
        side, cells = self._columns[0].size, self._columns[0].size * self.system.height
        factor = core.factor + TOGETHER * side * core.solve + cholesky.factor_cost(side)
        solve = 2 * core.solve + cholesky.solve_cost(side) + price(10, streamed=2 * cells)
        return Cost(core.setup, factor + price(entries=2 * cells, flops=side * cells), solve)

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        assert self._columns is not None
        (heavy, light), (rows, border), self.regularization = (
            self._columns,
            self._border,
            regularization_of(weights),
        )
        self._core.factorize(diagonal[light], weights)
        schur = -_symmetric_product(border, self._core.responses(rows, border))
        for form in self.system.forms:
            Form(form.matrix, form.scale, form.where.columns(heavy)).add_to(schur)
        self._factor = firmly_factorized(schur, diagonal[heavy])

    def multipliers(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        assert self._columns is not None
        (heavy, light), (rows, border), x = self._columns, self._border, np.empty(rhs.size)
        pulls = self._core.multipliers(rhs[light], target)[1]
        x[heavy] = dense = self._factor.solve(rhs[heavy] - pulls[rows] @ border)
        left = target.copy()
        left[rows] -= border @ dense
        x[light], multipliers = self._core.multipliers(rhs[light], left)
        return x, multipliers


def _symmetric_product(left: Matrix, right: Matrix) -> Matrix:
    """leftᵀ right, of which one triangle is worked out, in strips."""
    side = left.shape[1]
    product, width = np.empty((side, side)), max(-(-side // STRIPS), cholesky.PANEL)
    for start in range(0, side, width):
        strip = left[:, start : start + width].T @ right[:, start:]
        product[start:, start : start + width] = strip.T
        product[start : start + width, start:] = strip
    return product
