"""A dense matrix with a slack beside each row, and a few rows that add the slacks up.

This is what a bound on a sum of hinges, such as CVaR, lowers to. Each slack only changes its row's
weight, which leaves the dense matrix's own Gram matrix; the few rows come back by Woodbury.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Matrix, Vector, unit_vector
from fdrs_model.linear.composite import parts_of
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.projectors.base import (
    FEW_ROWS,
    Cost,
    Form,
    Projector,
    Singular,
    System,
    regularization_of,
)
from fdrs_model.projectors.dense import Tall

LEAST_SHARE = 0.5  # of the variables that must be slacks


@dataclass(frozen=True, eq=False)
class _Layout:
    core: Indices  # the columns of the dense system
    slacks: Indices
    cells: Selection  # each row's entry among the slacks, zero for the links
    links: Indices
    link_rows: Matrix


def _layout(system: System) -> _Layout | None:
    n, listed = system.width, []
    light = np.ones(n, dtype=bool)
    for block in system.blocks:
        light_parts, heavy = parts_of(block) if block.shape[0] > FEW_ROWS else ([block], [])
        listed.append(sum((part.to_sparse() for part in light_parts), sp.csr_array(block.shape)))
        for part in heavy:
            light &= ~part.touched()
    for form in system.forms:
        light &= ~form.where.touched()
    if light.all() or light.mean() < LEAST_SHARE:
        return None
    matrix = sp.csr_array(sp.vstack(listed))
    rows = np.repeat(np.arange(system.height), np.diff(matrix.indptr))
    light &= np.bincount(matrix.indices, minlength=n) <= FEW_ROWS
    linking = np.bincount(rows[light[matrix.indices]], minlength=system.height) > 1
    own = ~linking[rows]
    light &= np.bincount(matrix.indices[own], minlength=n) <= 1
    if linking.sum() > FEW_ROWS or light.mean() < LEAST_SHARE:
        return None
    own &= light[matrix.indices]
    indices, scales = np.zeros(system.height, dtype=np.intp), np.zeros(system.height)
    indices[rows[own]], scales[rows[own]] = (
        (np.cumsum(light) - 1)[matrix.indices[own]],
        matrix.data[own],
    )
    links = np.flatnonzero(linking)
    link_rows = np.array(
        [system.all_rows.adjoint(unit_vector(system.height, row)) for row in links]
    )
    cells = Selection(indices, scales, int(light.sum()))
    return _Layout(
        np.flatnonzero(~light), np.flatnonzero(light), cells, links, link_rows.reshape(-1, n)
    )


class Bordered(Projector):
    name = "dense Cholesky with slacks"

    @cached_property
    def _layout(self) -> _Layout | None:
        blocks = self.system.blocks
        return _layout(self.system) if blocks and all(block.explicit for block in blocks) else None

    @cached_property
    def _inner(self) -> Tall:
        assert self._layout is not None
        core = self._layout.core
        forms = tuple(Form(f.matrix, f.scale, f.where.columns(core)) for f in self.system.forms)
        return Tall(
            System(core.size, tuple(b.columns(core) for b in self.system.blocks), (), forms)
        )

    def copy(self) -> Projector:
        other = Bordered(self.system)
        other._layout = self._layout
        return other

    def cost(self) -> Cost | None:
        if self._layout is None or (inner := self._inner.cost()) is None:
            return None
        links, solve = self._layout.links.size, inner.solve + price(entries=8 * self.system.height)
        return Cost(
            0.0,
            inner.factor + inner.gram + links * solve,
            solve + price(entries=0.5 * links * self.system.height),
        )

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        layout = self._layout
        assert layout is not None
        self._row_regularization = regularization_of(weights[layout.links])
        self._weights = weights.copy()
        self._weights[layout.links] = 0.0
        self._own = diagonal[layout.slacks]
        self._pivots = self._own + layout.cells.squares_adjoint(self._weights)
        kept = np.where(
            layout.cells.scales != 0, (self._own / self._pivots)[layout.cells.indices], 1.0
        )
        self._inner.factorize(diagonal[layout.core], self._weights * kept)
        solved = [self._without_links(row, np.zeros(weights.size)) for row in layout.link_rows]
        self._moves = np.array([x for x, _ in solved]).reshape(-1, diagonal.size)
        self._images = np.array([image for _, image in solved]).reshape(-1, weights.size)
        try:
            self._capacity = np.linalg.inv(
                self._images[:, layout.links] + np.diag(self._row_regularization)
            )
        except np.linalg.LinAlgError:
            raise Singular from None

    def _without_links(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        layout = self._layout
        assert layout is not None
        cells, x = layout.cells, np.empty(rhs.size)
        core, image = self._inner.solve(
            rhs[layout.core], target - cells.apply(rhs[layout.slacks] / self._own), None
        )
        slacks = (
            rhs[layout.slacks] + cells.adjoint(self._weights * (target - image))
        ) / self._pivots
        x[layout.core], x[layout.slacks] = core, slacks
        image = image + cells.apply(slacks)
        image[layout.links] = layout.link_rows @ x
        return x, image

    def _solved(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector, Vector]:
        """x, its image, and the links' multipliers."""
        assert self._layout is not None
        links = self._layout.links
        x, image = self._without_links(rhs, target)
        multipliers = self._capacity @ (image[links] - target[links])
        image = image - multipliers @ self._images
        image[links] = target[links] + self._row_regularization * multipliers
        return x - multipliers @ self._moves, image, multipliers

    def solve(
        self, rhs: Vector, target: Vector | None, guess: Vector | None
    ) -> tuple[Vector, Vector]:
        x, image, _ = self._solved(rhs, self.system.padded(target))
        return x, image[: self.system.copied_height]

    def multipliers(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        assert self._layout is not None
        x, image, of_links = self._solved(rhs, target)
        multipliers = self._weights * (image - target)
        multipliers[self._layout.links] = of_links
        return x, multipliers
