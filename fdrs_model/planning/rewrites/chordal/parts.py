"""The rows of one block's cliques, in each of the two forms, and the way back from them."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.planning.rewrites.chordal.completion import completed
from fdrs_model.planning.rewrites.chordal.cover import Cover
from fdrs_model.planning.rewrites.chordal.patterns import Block


class Parts(ABC):
    """The copies are `matrix` @ x + `overlaps` @ (new variables) + `offset`."""

    overlaps: sp.csr_array
    reading: Indices  # the copies that read their entry
    removed: Indices  # the columns that no copy reads

    def __init__(self, block: Block, cover: Cover) -> None:
        self.block, self.cover = block, cover

    def matrix(self) -> sp.csr_array:
        """On the model's variables."""
        rows = self.block.matrix[self.cover.places[self.reading]]
        counts = np.zeros(self.cover.places.size + 1, dtype=np.intp)
        counts[self.reading + 1] = np.diff(rows.indptr)
        shape = self.cover.places.size, rows.shape[1]
        return sp.csr_array((rows.data, rows.indices, counts.cumsum()), shape)

    def offset(self) -> Vector:
        offset = np.zeros(self.cover.places.size)
        offset[self.reading] = self.block.offset[self.cover.places[self.reading]]
        return offset

    @abstractmethod
    def dual(self, duals: Vector) -> Vector:
        """The block's, from those of the copies."""

    @abstractmethod
    def fill(self, x: Vector, is_ray: bool) -> None:
        """Give the removed variables, which are zero in x, their values."""


class Addends(Parts):
    """The block is the sum of its cliques. A new variable moves a share of an entry from one clique
    to another, so the cliques' duals agree, and the block's is their completion."""

    def __init__(self, block: Block, cover: Cover) -> None:
        super().__init__(block, cover)
        self.reading, self.removed = np.sort(cover.firsts), cover.firsts[:0]
        count = cover.repeats.size
        cells = np.concatenate([cover.repeats, cover.partners]), np.tile(np.arange(count), 2)
        signs = np.repeat([1.0, -1.0], count)
        self.overlaps = sp.csr_array((signs, cells), (cover.places.size, count))

    def dual(self, duals: Vector) -> Vector:
        return -completed(self.cover, -duals)

    def fill(self, x: Vector, is_ray: bool) -> None:
        pass


class Minors(Parts):
    """The cliques are principal submatrices. The block is their completion, and its dual the sum of
    theirs."""

    def __init__(self, block: Block, cover: Cover) -> None:
        super().__init__(block, cover)
        assert block.private is not None
        matrix, omitted = block.matrix, np.ones(block.needed.size, dtype=bool)
        omitted[cover.places] = False
        rows = np.arange(omitted.size).repeat(np.diff(matrix.indptr))
        cells = np.flatnonzero(omitted[rows] & block.private[matrix.indices])
        self.reading = np.arange(cover.places.size)
        self.removed = np.flatnonzero(np.bincount(matrix.indices[cells]))
        self.overlaps = sp.csr_array((cover.places.size, 0))
        self._cells = cells[np.diff(rows[cells], prepend=-1) > 0]  # one column is enough for a row
        self._rows = rows[self._cells]

    def dual(self, duals: Vector) -> Vector:
        return np.bincount(self.cover.places, duals, self.block.needed.size)

    def fill(self, x: Vector, is_ray: bool) -> None:
        matrix, mirror = self.block.matrix, self.block.mirror
        present = matrix @ x if is_ray else matrix @ x + self.block.offset
        wanted = completed(self.cover, present[self.cover.places])
        missing = (mirror.averaged(wanted) if mirror else wanted) - present
        x[matrix.indices[self._cells]] = missing[self._rows] / matrix.data[self._cells]


def parts_of(block: Block, cover: Cover) -> Parts:
    return Addends(block, cover) if block.private is None else Minors(block, cover)
