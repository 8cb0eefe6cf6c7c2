"""Affine functions of the variable vector while a model is read.

Models written in loops make thousands of small ones, so the sparse parts are bare NumPy triplets:
a SciPy matrix costs more to construct than these cost to combine. Entries are in Fortran order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.canon.affine.cancellation import added_up, cleaned
from fdrs_model.canon.expressions.constants import all_finite
from fdrs_model.linear.arrays import Indices, Vector, joined, lean, spans
from fdrs_model.linear.base import LinearMap

MOST_PIECES = 12  # past this many, sparse pieces are added up so that recursions stay small


@dataclass(eq=False)
class Entries:
    """Row rows[k] gets values[k] · x[columns[k]]. No `rows` means one entry a row, in order."""

    rows: Indices | None
    columns: Indices
    values: Vector

    @property
    def row_indices(self) -> Indices:
        return np.arange(self.columns.size) if self.rows is None else self.rows

    @cached_property
    def _by_row(self) -> tuple[Indices, Indices]:
        order = self.row_indices.argsort(kind="stable")
        return order, self.row_indices[order]

    def counts(self, indices: Indices) -> tuple[Indices, Indices]:
        """Where each of these rows starts among the sorted entries, and how many it has."""
        ascending = self._by_row[1]
        starts = ascending.searchsorted(indices)
        return starts, ascending.searchsorted(indices, "right") - starts

    def take(self, indices: Indices) -> "Entries":
        if self.rows is None:
            return Entries(None, self.columns[indices], self.values[indices])
        starts, counts = self.counts(indices)
        rows = np.arange(indices.size).repeat(counts)
        chosen = self._by_row[0][np.arange(rows.size) + (starts - counts.cumsum() + counts)[rows]]
        one_each = rows.size == indices.size and counts.all()
        return Entries(None if one_each else rows, self.columns[chosen], self.values[chosen])

    def scaled(self, scales: Vector | float) -> "Entries":
        if self.rows is not None and isinstance(scales, np.ndarray):
            scales = scales[self.rows]
        return Entries(self.rows, self.columns, self.values * scales)

    def moved(self, rows: Indices) -> "Entries":
        return Entries(rows if self.rows is None else rows[self.rows], self.columns, self.values)

    def same_pattern(self, other: "Piece") -> bool:
        return (
            isinstance(other, Entries)
            and _equal(self.rows, other.rows)
            and _equal(self.columns, other.columns)
        )

    def adjoint(self, y: Vector) -> list["Entries"]:
        """yᵀ times this piece, as entries whose rows mean nothing."""
        return [self.scaled(y)]

    @property
    def outermost(self) -> "Entries":
        return self

    def with_values(self, values: Vector) -> "Entries":
        return Entries(self.rows, self.columns, values)


@dataclass(eq=False)
class Through:
    """left ∘ core ∘ inner, for a core that must keep its structure and not be copied."""

    left: Entries
    core: LinearMap
    inner: tuple["Piece", ...]

    def take(self, indices: Indices) -> "Through":
        return Through(self.left.take(indices), self.core, self.inner)

    def scaled(self, scales: Vector | float) -> "Through":
        return Through(self.left.scaled(scales), self.core, self.inner)

    def moved(self, rows: Indices) -> "Through":
        return Through(self.left.moved(rows), self.core, self.inner)

    def same_pattern(self, other: "Piece") -> bool:
        return (
            isinstance(other, Through)
            and self.core is other.core
            and self.left.same_pattern(other.left)
            and same_pieces(self.inner, other.inner)
        )

    def adjoint(self, y: Vector) -> list[Entries]:
        pulled = np.bincount(self.left.columns, self.left.scaled(y).values, self.core.shape[0])
        pulled = self.core.adjoint(pulled)
        return [entries for piece in self.inner for entries in piece.adjoint(pulled)]

    @property
    def outermost(self) -> Entries:
        return self.left

    def with_values(self, values: Vector) -> "Through":
        return Through(self.left.with_values(values), self.core, self.inner)


Piece = Entries | Through


def _equal(a: Indices | None, b: Indices | None) -> bool:
    if a is None or b is None or a is b:
        return a is b
    return a.size == b.size and not np.count_nonzero(a != b)


def same_pieces(these: Sequence[Piece], those: Sequence[Piece]) -> bool:
    return these is those or (
        len(these) == len(those)
        and all(
            a is b or (a.same_pattern(b) and _equal(a.outermost.values, b.outermost.values))
            for a, b in zip(these, those, strict=True)
        )
    )


def depth(pieces: Sequence[Piece]) -> int:
    """The longest chain of cores."""
    return max((1 + depth(p.inner) for p in pieces if isinstance(p, Through)), default=0)


def concatenated(pieces: Sequence[Entries]) -> Entries:
    if len(pieces) == 1 and pieces[0].rows is not None:
        return pieces[0]
    return Entries(
        joined([piece.row_indices for piece in pieces]),
        joined([piece.columns for piece in pieces]),
        joined([piece.values for piece in pieces]),
    )


def _summed(pieces: Sequence[Entries]) -> Entries:
    """The same sum, with one entry for each cell."""
    every = concatenated(pieces)
    width = int(every.columns.max(initial=0)) + 1
    cells, which = np.unique(every.row_indices * width + every.columns, return_inverse=True)
    return Entries(cells // width, cells % width, added_up(which, every.values, cells.size))


def _coalesced(pieces: Sequence[Piece]) -> tuple[Piece, ...]:
    """The same sum, with one sparse piece and one piece for each product that it draws on."""
    sparse = [piece for piece in pieces if isinstance(piece, Entries)]
    uses: dict[tuple[int, int], list[Through]] = {}
    for piece in pieces:
        if isinstance(piece, Through):
            uses.setdefault((id(piece.core), id(piece.inner)), []).append(piece)
    heavy = [
        first
        if not rest and first.left.rows is None
        else Through(_summed([use.left for use in (first, *rest)]), first.core, first.inner)
        for first, *rest in uses.values()
    ]
    return (_summed(sparse), *heavy) if sparse else tuple(heavy)


@dataclass(eq=False)
class Affine:
    """Σ pieces + offset."""

    pieces: tuple[Piece, ...]
    offset: Vector

    @property
    def size(self) -> int:
        return self.offset.size

    @property
    def is_plain(self) -> bool:
        """Whether each row reads one variable entry."""
        first = self.pieces[0] if len(self.pieces) == 1 else None
        return isinstance(first, Entries) and first.rows is None

    @property
    def is_even(self) -> bool:
        """Whether each piece has one entry a row, as in a difference of slices."""
        for piece in self.pieces:
            if type(piece) is not Entries or piece.rows is not None:
                return False
        return True

    def shed(self) -> None:
        """Free the long arrays whose entries are all equal."""
        self.offset = lean(self.offset)
        for piece in self.pieces:
            piece.outermost.values = lean(piece.outermost.values)

    def outline(self) -> "Affine":
        """Zero, in no memory. It has this one's size, and is plain if this one is."""
        zeros, columns = np.broadcast_to(0.0, self.size), np.broadcast_to(0, self.size)
        return Affine((Entries(None, columns, zeros),) if self.is_plain else (), zeros)

    def take(self, indices: Indices) -> "Affine":
        return Affine(tuple([piece.take(indices) for piece in self.pieces]), self.offset[indices])

    def scaled(self, scales: Vector | float) -> "Affine":
        return Affine(tuple([piece.scaled(scales) for piece in self.pieces]), self.offset * scales)

    def shifted(self, offset: Vector | float) -> "Affine":
        return Affine(self.pieces, self.offset + offset)

    def moved(self, rows: Indices, size: int) -> "Affine":
        """Row i added into row rows[i] of `size` rows."""
        offset = np.bincount(rows, self.offset, size)
        return Affine(tuple([piece.moved(rows) for piece in self.pieces]), offset)

    def mixed(self, matrix: Entries, size: int) -> "Affine":
        """A sparse matrix of `size` rows times this."""
        rows, columns = matrix.row_indices, matrix.columns
        if self.is_plain and not np.count_nonzero(self.offset) and all_finite(matrix.values):
            own = self.pieces[0].outermost
            entries = Entries(rows, own.columns[columns], own.values[columns] * matrix.values)
            return Affine((entries,), np.zeros(size))
        product = self.take(columns).scaled(matrix.values).moved(rows, size)
        if any(piece.outermost.rows is not None for piece in self.pieces):
            return Affine(_coalesced(product.pieces), product.offset)
        return product

    def through(self, core: LinearMap) -> "Affine":
        height = core.shape[0]
        offset = core.apply(self.offset) if np.count_nonzero(self.offset) else np.zeros(height)
        return Affine((Through(picks(np.arange(height)), core, self.pieces),), offset)

    def entries_after(self, indices: Indices) -> int:
        """How many entries `take` would list for the pieces that have several a row."""
        wide = [piece.outermost for piece in self.pieces if piece.outermost.rows is not None]
        return sum(int(piece.counts(indices)[1].sum()) for piece in wide)

    def tidy(self) -> "Affine":
        """The same function, with pieces of one pattern added up."""
        kept: list[Piece] = []
        for piece in self.pieces:
            twin = next((k for k, other in enumerate(kept) if other.same_pattern(piece)), None)
            if twin is None:
                kept.append(piece)
            else:
                a, b = kept[twin].outermost.values, piece.outermost.values
                kept[twin] = piece.with_values(cleaned(a + b, np.abs(a)))
        return Affine(tuple([p for p in kept if np.count_nonzero(p.outermost.values)]), self.offset)

    def __neg__(self) -> "Affine":
        return self.scaled(-1.0)

    def __add__(self, other: "Affine") -> "Affine":
        return total([self, other])

    def __sub__(self, other: "Affine") -> "Affine":
        return total([self, -other])


def picks(columns: Indices) -> Entries:
    values = np.empty(columns.size)
    values.fill(1.0)  # in a third of the time of `np.ones`
    return Entries(None, columns, values)


def variable(columns: Indices) -> Affine:
    return Affine((picks(columns),), np.zeros(columns.size))


def total(parts: Sequence[Affine]) -> Affine:
    pieces, offset = parts[0].pieces, parts[0].offset
    for part in parts[1:]:
        pieces, offset = pieces + part.pieces, offset + part.offset
    return Affine(_coalesced(pieces) if len(pieces) > MOST_PIECES else pieces, offset)


def _end_to_end(layer: list[Entries]) -> Entries:
    return Entries(None, joined([e.columns for e in layer]), joined([e.values for e in layer]))


def stacked(parts: Sequence[Affine]) -> Affine:
    """The parts, one above the other."""
    if len(parts) == 1:
        return parts[0]
    offset = np.concatenate([part.offset for part in parts])
    count = len(parts[0].pieces)
    if all(len(part.pieces) == count and part.is_even for part in parts):
        layers = ([part.pieces[k].outermost for part in parts] for k in range(count))
        return Affine(tuple(map(_end_to_end, layers)), offset)
    rows, start, pieces = np.arange(offset.size), 0, []
    for part in parts:
        own = rows[start : start + part.size]
        pieces += [piece.moved(own) for piece in part.pieces]
        start += part.size
    sparse = [piece for piece in pieces if isinstance(piece, Entries)]
    heavy = [piece for piece in pieces if isinstance(piece, Through)]
    return Affine((concatenated(sparse), *heavy) if sparse else tuple(heavy), offset)


def side_by_side(parts: Sequence[Affine], count: int) -> Affine:
    """`count` groups, each made of its share of every part in turn."""
    if count == 1:
        return stacked(parts)
    own = spans([part.size for part in parts])
    shares = [np.arange(rows.start, rows.stop).reshape(count, -1) for rows in own]
    return stacked(parts).take(np.concatenate(shares, axis=1).ravel())
