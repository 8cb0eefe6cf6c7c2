"""Differences between neighbours on a grid, whose Laplacian the cosine transform diagonalizes."""

from functools import cached_property

import numpy as np
import scipy.fft

from fdrs_model.linear.arrays import Vector, as_slice
from fdrs_model.linear.differences import Differences, as_differences
from fdrs_model.linear.prices import price
from fdrs_model.projectors.base import Cost, Primal

SMALLEST = 2500  # a smaller grid factorizes at once, exactly and for any weights
FULLEST = 0.8  # the share of the grid's edges that must be present
THREADED = 50_000  # entries from which a second thread repays its start


class Grid(Primal):
    """It inverts the whole grid's Laplacian at the largest weights. What that adds to the true
    matrix is positive semidefinite, and acts as a proximal term around the guess."""

    name = "cosine transform"
    exact = False

    @cached_property
    def _edges(self) -> tuple[Differences, int] | None:
        system = self.system
        entries = sum(block.entries() if block.explicit else np.inf for block in system.blocks)
        if system.forms or system.width < SMALLEST or entries != 2 * system.height or not entries:
            return None
        edges = as_differences(system.all_rows)
        if edges is None:
            return None
        side = int(edges.strides.max())
        along = edges.strides == 1
        if side == 1 or system.width % side or not (along | (edges.strides == side)).all():
            return None
        wraps = (edges.first[along] % side == side - 1).any()
        return None if wraps or system.height < FULLEST * 2 * system.width else (edges, side)

    def cost(self) -> Cost | None:
        passes = price(entries=20 * self.system.width)
        return None if self._edges is None else Cost(0.0, passes, passes + self.products())

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        assert self._edges is not None
        (edges, side), n = self._edges, diagonal.size
        self.weights, self._shape = weights, (n // side, side)
        spectrum = np.full(self._shape, diagonal.max())
        self._missing = []
        for axis, stride in enumerate((side, 1)):
            own = edges.strides == stride
            present = np.bincount(edges.first[own], (weights * edges.scales**2)[own], n)
            excess = (present.max() - present).reshape(self._shape)
            np.moveaxis(excess, axis, 0)[-1] = 0  # the last nodes have no edge onward
            nodes = np.flatnonzero(excess)
            self._missing.append((nodes, nodes + stride, excess.ravel()[nodes]))
            length = self._shape[axis]
            modes = 4 * np.sin(np.pi * np.arange(length) / (2 * length)) ** 2
            spectrum += present.max() * np.expand_dims(modes, 1 - axis)
        self._inverse = 1 / spectrum
        self._light = as_slice(np.flatnonzero(diagonal < diagonal.max()))
        self._lack = diagonal.max() - diagonal[self._light]

    def inverse(self, rhs: Vector, guess: Vector | None) -> Vector:
        rhs = rhs.copy()
        if guess is not None:
            rhs[self._light] += self._lack * guess[self._light]
            for first, second, weights in self._missing:
                pull = weights * (guess[first] - guess[second])
                rhs[first] += pull
                rhs[second] -= pull
        workers = -1 if rhs.size >= THREADED else 1
        modes = scipy.fft.dctn(rhs.reshape(self._shape), overwrite_x=True, workers=workers)
        modes *= self._inverse
        return scipy.fft.idctn(modes, overwrite_x=True, workers=workers).ravel()
