"""Rows whose offsets and entries are linear in θ, and the way to them from a reading's columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.pieces import Affine, Entries, Piece, Through
from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.parametric.reading import Multiplied, ParametricReader, reads
from fdrs_model.parametric.stacks import Each, gathering
from fdrs_model.parametric.stand_ins import Unfit

SWELLING, FEW = 8, 100_000  # a product is multiplied out while it has at most 8 n + FEW entries


class Swollen(Exception):
    """These products need variables of their own, or they would fill a matrix in."""

    def __init__(self, products: list[Multiplied]) -> None:
        if any(product.node is None for product in products):
            raise Unfit
        self.ids = {id(product.node) for product in products}


@dataclass(frozen=True, eq=False)
class Cells:
    """The entries that vary, each once and in order. `mix` gives their values from θ."""

    rows: Indices
    columns: Indices
    mix: Each
    shape: tuple[int, int]

    @cached_property
    def _ends(self) -> tuple[Each, Each]:
        return gathering(self.rows, self.shape[0]), gathering(self.columns, self.shape[1])

    @cached_property
    def _block(self) -> tuple[Each, Each] | None:
        """The rows and the columns that they fill, if they are a dense block."""
        rows, columns = np.unique(self.rows), np.unique(self.columns)
        if rows.size * columns.size != self.rows.size:
            return None
        return gathering(rows, self.shape[0]), gathering(columns, self.shape[1])

    def apply(self, values: Matrix, x: Matrix, transposed: bool = False) -> Matrix:
        target, source = (self._block or self._ends)[:: -1 if transposed else 1]
        x = source.apply(x)
        if self._block is None:
            return target.adjoint(values * x)
        blocks = values.reshape(len(values), self._block[0].map.shape[0], -1)
        return target.adjoint(((blocks.mT if transposed else blocks) @ x[:, :, None])[:, :, 0])

    def outer(self, y: Matrix, x: Matrix) -> Matrix:
        """The gradient of ⟨y, Bx⟩ in the entries."""
        rows, columns = self._block or self._ends
        y, x = rows.apply(y), columns.apply(x)
        return (y * x if self._block is None else y[:, :, None] * x[:, None]).reshape(len(y), -1)


@dataclass(frozen=True, eq=False)
class Rows:
    """(map + cells) x + offset + shifts θ."""

    pieces: tuple[Piece, ...]
    fixed: Each
    offset: Vector
    shifts: Each | None = None
    cells: Cells | None = None

    @staticmethod
    def of(linear: LinearMap, offset: Vector) -> "Rows":
        return Rows((), Each(linear), offset)

    def map_with(self, values: Vector) -> LinearMap:
        assert self.cells is not None
        varying = Entries(self.cells.rows, self.cells.columns, values)
        return assemble((*self.pieces, varying), *self.cells.shape)


class Columns:
    """A reading's columns, told apart: the variables', θ's and the products'."""

    def __init__(self, reader: ParametricReader, size: int) -> None:
        self._products, self._size = reader.products, size
        self._places = np.zeros((3, reader.width), np.intp) - 1
        of_x, of_theta, of_products = self._places
        for stand_in, columns in reader.stand_ins:
            of_theta[columns] = np.arange(stand_in.span.start, stand_in.span.stop)
        sizes = [product.columns.size for product in self._products]
        if sizes:
            of_products[np.concatenate([p.columns for p in self._products])] = np.arange(sum(sizes))
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        self.of_products: Mask = of_products >= 0
        self.varying: Mask = (of_theta >= 0) | self.of_products
        self.count = int((~self.varying).sum())
        of_x[~self.varying] = np.arange(self.count)
        if not self.count:
            raise Unfit

    def of_x(self, pieces: tuple[Piece, ...]) -> tuple[Piece, ...]:
        return _kept(pieces, self._places[0])

    def rows(self, affine: Affine) -> Rows:
        height, pieces = affine.size, self.of_x(affine.pieces)
        fixed = Each(assemble(pieces, height, self.count))
        direct, products = (_kept(affine.pieces, own) for own in self._places[1:])
        cells = None
        if products:
            cells, shifts = self._multiplied_out(products, height)
            direct = (*direct, shifts) if shifts.values.size else direct
        moved = Each(assemble(direct, height, self._size)) if direct else None
        return Rows(pieces, fixed, np.asarray(affine.offset, float), moved, cells)

    @cached_property
    def _expanded(self) -> tuple[sp.csr_array, Indices, Indices]:
        """The products' columns as sums of θ[factors[k]] · (x, 1)[columns[k]]."""
        parts, start, swollen = [], 0, []
        for product in self._products:
            other = assemble(self.of_x(product.other.pieces), product.other.size, self.count)
            listed = other.entries() * product.places.size / product.other.size
            if (
                not other.explicit
                or listed > SWELLING * (other.entries() + product.places.size) + FEW
            ):
                swollen.append(product)
                continue
            constant = sp.csr_array(np.asarray(product.other.offset)[:, None])
            own = sp.coo_array(sp.hstack([other.to_sparse(), constant], "csr")[product.places])
            targets, factors = product.targets[own.row], product.factors[own.row]
            parts.append((start + targets, factors, own.col, own.data))
            start += product.columns.size
        if swollen:
            raise Swollen(swollen)
        targets, factors, columns, values = map(np.concatenate, zip(*parts, strict=True))
        sums = sp.csr_array((values, (targets, np.arange(values.size))), (start, values.size))
        return sums, factors, columns.astype(np.intp)

    def _multiplied_out(
        self, pieces: tuple[Piece, ...], height: int
    ) -> tuple[Cells | None, Entries]:
        sums, factors, columns = self._expanded
        outer = assemble(pieces, height, self._owners.size)
        matrix = outer.to_sparse() if outer.explicit else None
        counts = np.diff(sums.indptr)
        if (
            matrix is None
            or counts[matrix.indices].sum() > SWELLING * (sums.nnz + matrix.nnz) + FEW
        ):
            owners = range(len(self._products))
            raise Swollen([self._products[k] for k in owners if reads(pieces, self._owners == k)])
        every = sp.coo_array(matrix @ sums)
        rows, factors, columns = every.row.astype(np.intp), factors[every.col], columns[every.col]
        is_shift = columns == self.count
        shifts = Entries(rows[is_shift], factors[is_shift], every.data[is_shift])
        if is_shift.all():
            return None, shifts
        rows, columns, factors, values = (
            a[~is_shift] for a in (rows, columns, factors, every.data)
        )
        cells, which = np.unique(rows * self.count + columns, return_inverse=True)
        if cells.size == which.size:
            order = which.argsort()
            mix = Each(Selection(factors[order], values[order], self._size))
        else:
            mix = Each(sp.csr_array((values, (which, factors)), (cells.size, self._size)))
        return Cells(*np.divmod(cells, self.count), mix, (height, self.count)), shifts


def _kept(pieces: tuple[Piece, ...], places: Indices) -> tuple[Piece, ...]:
    """On the columns that have a place, which are numbered by it."""
    found: list[Piece] = []
    for piece in pieces:
        if isinstance(piece, Through):
            if inner := _kept(piece.inner, places):
                found.append(Through(piece.left, piece.core, inner))
        elif (kept := (columns := places[piece.columns]) >= 0).all() and kept.size:
            found.append(Entries(piece.rows, columns, piece.values))
        elif kept.any():
            found.append(Entries(piece.row_indices[kept], columns[kept], piece.values[kept]))
    return tuple(found)
