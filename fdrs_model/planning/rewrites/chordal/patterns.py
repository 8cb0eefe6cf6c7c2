"""Which entries of a semidefinite block need a place in some clique.

A block that is zero off a chordal pattern is semidefinite exactly if it is a sum of semidefinite
blocks on the cliques (Agler). One that is free off the pattern can be made semidefinite exactly if
each of its cliques is (Grone).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.compiled.scope import is_large
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Mask, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.sparse import scale_rows
from fdrs_model.planning.model import Model
from fdrs_model.planning.rewrites.chordal.cliques import Graph

LEAST_OMITTED = 0.3  # of the entries; two equal blocks on the diagonal leave out nearly half
MOST_LISTED = 20_000_000  # entries of a map that is listed to find its zeros


def packed_place(i: Indices, j: Indices, side: int) -> Indices:
    """Of the entry (i, j), for i ≤ j."""
    return i * (2 * side - i - 1) // 2 + j


def _ends(places: Indices, side: int) -> tuple[Indices, Indices]:
    nodes = np.arange(side)
    diagonal = packed_place(nodes, nodes, side)
    i = diagonal.searchsorted(places, "right") - 1
    return i, places - diagonal[i] + i


@dataclass(frozen=True, eq=False)
class Mirror:
    """A Hermitian matrix is read as [[R, −I], [I, R]], which has each entry twice."""

    places: Indices
    signs: Vector

    @staticmethod
    def of(matrix: sp.csr_array, offset: Vector, side: int) -> "Mirror | None":
        half = side // 2
        nodes = np.arange(half)
        if side % 2 or matrix[packed_place(nodes, nodes + half, side)].nnz:
            return None
        i, j = np.triu_indices(side)
        signs = np.where((i < half) == (j < half), 1.0, -1.0)
        i, j = (i + half) % side, (j + half) % side
        places = packed_place(np.minimum(i, j), np.maximum(i, j), side)
        differs = (scale_rows(matrix[places], signs) != matrix).nnz
        return (
            None if differs or (signs * offset[places] != offset).any() else Mirror(places, signs)
        )

    def averaged(self, packed: Vector) -> Vector:
        """This keeps a matrix semidefinite."""
        return (packed + self.signs * packed[self.places]) / 2


@dataclass(frozen=True, eq=False)
class Block:
    """One matrix of a term, and the packed entries that are `needed`."""

    term: Term
    rows: slice
    side: int
    matrix: sp.csr_array
    needed: Mask
    private: Mask | None = None  # if the other entries are free, the columns that set them
    mirror: Mirror | None = None  # then a node of the graph stands for two

    @property
    def offset(self) -> Vector:
        return self.term.offset[self.rows]

    @cached_property
    def graph(self) -> Graph:
        size = self.side // 2 if self.mirror else self.side
        i, j = (end % size for end in _ends(np.flatnonzero(self.needed), self.side))
        return Graph(size, i[i != j], j[i != j])


def sparse_blocks(model: Model) -> list[Block]:
    return [block for term in model.terms if is_large(term) for block in _blocks(model, term)]


def _may_list(linear: LinearMap) -> bool:
    return linear.explicit and linear.entries() <= MOST_LISTED


def listed(linear: LinearMap) -> sp.csr_array:
    """With no zeros."""
    matrix = linear.to_sparse()
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    return matrix


def _blocks(model: Model, term: Term) -> Iterator[Block]:
    cone = term.function
    assert isinstance(cone, PSDCone)
    if not _may_list(term.map):
        return
    whole = listed(term.map)
    most, uses = (1 - LEAST_OMITTED) * cone.group, _uses(model, term, whole)
    for start in range(0, term.size, cone.group):
        rows = slice(start, start + cone.group)
        matrix, offset = whole if term.size == cone.group else whole[rows], term.offset[rows]
        forms = [Block(term, rows, cone.side, matrix, (np.diff(matrix.indptr) > 0) | (offset != 0))]
        if uses is not None:
            mirror = Mirror.of(matrix, offset, cone.side)
            private = uses == (2 if mirror else 1)
            free = np.diff(np.append(0, private[matrix.indices].cumsum())[matrix.indptr]) > 0
            forms.append(Block(term, rows, cone.side, matrix, ~free, private, mirror))
        best = min(forms, key=lambda form: np.count_nonzero(form.needed))
        if np.count_nonzero(best.needed) <= most:
            yield best


def _uses(model: Model, term: Term, matrix: sp.csr_array) -> Indices | None:
    """How often the term reads each column that is in nothing else, unless few are."""
    counts = np.bincount(matrix.indices, minlength=model.size) * (model.linear == 0)
    for other in model.terms:
        if 2 * np.count_nonzero(counts) < LEAST_OMITTED * term.function.group:
            return None
        if other is not term and (touched := other.map.touched() & (counts > 0)).any():
            # The map of trace(A @ X) may hold the zeros of A.
            counts[listed(other.map).indices if _may_list(other.map) else touched] = 0
    return counts
