"""Aᵀ (P ⊗ P) A for a semidefinite block whose rows are the packed entries of a matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.spectral import smat, svec
from fdrs_model.linear.accumulation import add_block
from fdrs_model.linear.arrays import Indices, Matrix
from fdrs_model.linear.base import CHUNK
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.prices import price
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import scale_rows


class CongruenceGram:
    """Columns with few entries are paired entry by entry. Each of the others is multiplied out."""

    def __init__(self, block: sp.csr_array, side: int) -> None:
        self.side, self.columns = side, np.unique(block.indices)
        self._matrix = sp.csc_array(block[:, self.columns])
        counts = np.diff(self._matrix.indptr)
        order = np.argsort(counts, kind="stable")
        entries = np.minimum(np.concatenate([[0], np.cumsum(counts[order])]), block.shape[0])
        each = price(entries=6 * side**2 + block.nnz, flops=4 * side**3)
        costs = price(entries=8) * entries**2.0 + each * np.arange(counts.size, -1, -1)
        split = int(costs.argmin())
        self.cost = float(costs[split]) + price(calls=100)
        self._light, self._heavy = np.sort(order[:split]), np.sort(order[split:])

    @cached_property
    def _pairing(self) -> tuple[Indices, Indices, sp.csr_array]:
        light = sp.csr_array(self._matrix[:, self._light])
        used = np.flatnonzero(np.diff(light.indptr))
        i, j = (ends[used] for ends in np.triu_indices(self.side))
        return i, j, sp.csr_array(scale_rows(light[used], np.where(i == j, np.sqrt(0.5), 1.0)).T)

    @cached_property
    def _multiplied(self) -> tuple[sp.csr_array, sp.csr_array | Matrix]:
        every = sp.csr_array(self._matrix.T)
        is_full = 4 * every.nnz > every.shape[0] * every.shape[1]
        return every[self._heavy], every.toarray() if is_full else every

    def add_to(self, total: Matrix, p: Matrix) -> None:
        gram = np.empty((self.columns.size, self.columns.size))
        if self._light.size:
            i, j, light = self._pairing
            by_i, by_j = p[i], p[j]
            mixed = by_i.take(j, axis=1)
            pairs = by_i.take(i, axis=1) * by_j.take(j, axis=1) + mixed * mixed.T
            paired = light @ (light @ pairs).T
            if self._heavy.size:
                gram[np.ix_(self._light, self._light)] = paired
            else:
                gram = paired
        step = max(CHUNK // self.side**2, 1)
        for start in range(0, self._heavy.size, step):
            heed()
            heavy, every = self._multiplied
            own = heavy if self._heavy.size <= step else heavy[start : start + step]
            images = svec(p @ smat(own.toarray(), self.side) @ p).reshape(own.shape)
            chosen = self._heavy[start : start + step]
            gram[:, chosen] = products = every @ images.T
            gram[chosen] = products.T
        add_block(total, gram, Selection(self.columns, None, len(total)))


def congruence_grams(matrix: sp.csr_array, size: int) -> list[CongruenceGram]:
    """One for each block of `size` rows."""
    side = side_of(size)
    return [CongruenceGram(matrix[at : at + size], side) for at in range(0, matrix.shape[0], size)]


def side_of(size: int) -> int:
    return int(np.sqrt(2 * size))
