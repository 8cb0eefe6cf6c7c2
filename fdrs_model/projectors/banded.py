"""Banded Cholesky of the normal equations, for chains, in their own order or a better one."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fdrs_model.linear.arrays import Indices, Matrix, Vector, multiple_of
from fdrs_model.linear.base import CHUNK
from fdrs_model.linear.memory import memory_budget
from fdrs_model.linear.prices import price
from fdrs_model.linear.sparse import MOST_PAIRS, pair_products, scale_rows
from fdrs_model.linear.threads import blas_threads
from fdrs_model.projectors.base import Cost, Primal, Singular, System
from fdrs_model.projectors.dense import BYTES_PER_CELL
from fdrs_model.projectors.sparse import listed_entries

NARROW = 24  # no general sparse factor is quicker than a band this narrow
WIDEST = 300


def _reach(matrix: sp.csr_array, place: Indices) -> int:
    """The most that two entries of one row are apart, with column j at place[j]."""
    starts, columns = matrix.indptr[:-1][np.diff(matrix.indptr) > 0], place[matrix.indices]
    if not starts.size:
        return 0
    return int((np.maximum.reduceat(columns, starts) - np.minimum.reduceat(columns, starts)).max())


class Banded(Primal):
    name = "banded Cholesky"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._bands: dict[int, tuple[Vector, Matrix]] = {}

    @cached_property
    def _ordered(self) -> tuple[Indices | None, int]:
        """Each column's place if that is not its own, and the band's width."""
        system, n = self.system, self.system.width
        rows = system.sparse_rows
        if system.forms:
            cells = system.sparse_forms.tocoo()
            links = (
                np.ones(2 * cells.nnz),
                np.c_[cells.row, cells.col].ravel(),
                2 * np.arange(cells.nnz + 1),
            )
            rows = sp.csr_array(sp.vstack([rows, sp.csr_array(links, (cells.nnz, n))]))
        own, longest = _reach(rows, np.arange(n)), int(np.diff(rows.indptr).max(initial=0))
        if (
            own <= max(NARROW, longest)
            or longest > WIDEST
            or np.bincount(rows.indices).max() > WIDEST
        ):
            return None, own
        both = sp.csr_array(sp.block_array([[None, rows.T], [rows, None]]))
        order = reverse_cuthill_mckee(both, symmetric_mode=True)
        place = np.argsort(order[order < n])
        other = _reach(rows, place)
        return (place, other) if other < own else (None, own)

    @property
    def width(self) -> int:
        return self._ordered[1]

    def cost(self) -> Cost | None:
        system, n = self.system, self.system.width
        if listed_entries(system) > WIDEST * (system.height + n) or self.width > WIDEST:
            return None
        cells, lengths = n * (self.width + 1), np.diff(system.sparse_rows.indptr).astype(float)
        if BYTES_PER_CELL * cells > memory_budget():
            return None
        factor = price(30, 40 * n + 4 * cells, flops=10 * cells * self.width)
        solve = price(entries=15 * n + 0.8 * cells) + self.products()
        return Cost(
            price(100, 5 * lengths @ lengths), factor, solve, price(entries=lengths @ lengths / 4)
        )

    def _placed(self, matrix: sp.csr_array) -> sp.csr_array:
        if (place := self._ordered[0]) is None:
            return matrix
        return sp.csr_array(
            (matrix.data, place[matrix.indices], matrix.indptr), matrix.shape
        ).sorted_indices()

    def _as_band(self, symmetric: sp.csr_array) -> Matrix:
        cells, band = symmetric.tocoo(), np.zeros((self.system.width, self.width + 1))
        upper = cells.row <= cells.col
        band[cells.row[upper], (cells.col - cells.row)[upper]] = cells.data[upper]
        return band

    @cached_property
    def _blocks(self) -> list[tuple[sp.csr_array, sp.csc_array | None]]:
        """Each block's rows, with the map from their weights to the band where they are short."""
        found, cells = [], self.system.width * (self.width + 1)
        for block in self.system.blocks:
            rows = self._placed(block.to_sparse())
            short = (np.diff(rows.indptr) ** 2.0).sum() <= MOST_PAIRS * rows.nnz + CHUNK
            found.append(
                (rows, pair_products(rows.sorted_indices(), self.width, cells) if short else None)
            )
        return found

    @cached_property
    def _forms(self) -> Matrix:
        forms, place = self.system.sparse_forms, self._ordered[0]
        return self._as_band(forms if place is None else self._placed(forms[np.argsort(place)]))

    def _band(self, k: int, weights: Vector) -> Matrix:
        rows, pairs = self._blocks[k]
        if pairs is not None:
            return (pairs @ weights).reshape(-1, self.width + 1)
        if k not in self._bands or (multiple := multiple_of(weights, self._bands[k][0])) is None:
            band, multiple = self._as_band(rows.T @ scale_rows(rows, weights)), 1.0
            self._bands = self._bands | {k: (weights.copy(), band)}  # a copy keeps its own
        return multiple * self._bands[k][1]

    def factorize(self, diagonal: Vector, weights: Vector) -> None:
        self.weights, place = weights, self._ordered[0]
        band = self._forms.copy() if self.system.forms else None
        for k, span in enumerate(self.system.spans):
            own = self._band(k, weights[span])
            band = own if band is None else np.add(band, own, out=band)
        assert band is not None
        band[slice(None) if place is None else place, 0] += diagonal
        blas_threads.hold_scipy()
        self._factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise Singular

    def inverse(self, rhs: Vector, guess: Vector | None) -> Vector:
        if (place := self._ordered[0]) is None:
            return lapack.dpbtrs(self._factor, rhs, lower=1)[0]
        placed = np.empty(rhs.size)
        placed[place] = rhs
        return lapack.dpbtrs(self._factor, placed, lower=1, overwrite_b=1)[0][place]
