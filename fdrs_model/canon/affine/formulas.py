"""A small affine expression's way from its parameters to its entries, compiled once.

The expression is read by the usual rules, on columns that each stand for a product: that of one
entry of (x, 1) and one of θ = (1, the parameters' entries).
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression

from fdrs_model.canon.affine.atoms import broadcast, read_affine, split_product
from fdrs_model.canon.affine.cancellation import added_up
from fdrs_model.canon.affine.pieces import Affine, Entries, Piece, concatenated
from fdrs_model.canon.affine.products import LISTED, matmul_places
from fdrs_model.canon.affine.variables import positions
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constants import Data
from fdrs_model.linear.arrays import Indices, Vector

MOST_ENTRIES = 4 * LISTED  # beyond this the arithmetic outweighs the walk
MOVING = (NegExpression, Promote, transpose, index, cp.reshape)  # each result is one ± entry
ONE = np.ones(1)


class _Unfit(Exception):
    """The expression is left to the walk."""


@dataclass(frozen=True, eq=False)
class _Sums:
    """Entry places[k] of the result gets values[k] · θ[factors[k]]."""

    places: Indices
    factors: Indices
    values: Vector
    size: int

    def terms(self, theta: Vector) -> Vector:
        return self.values * theta[self.factors]


@dataclass(eq=False)
class Compiled:
    sources: list[Any]  # the constant expressions whose entries make up θ
    pattern: Entries
    entries: _Sums
    offset: _Sums
    pieces: tuple[Piece, ...]  # handed out again for as long as their terms stay the same
    terms: bytes = b""

    def theta(self, data: Data) -> Vector:
        return np.concatenate([ONE, *map(data.entries, self.sources)])

    def __call__(self, data: Data) -> Affine | None:
        """None where a value is not finite: the walk knows what that means."""
        theta = self.theta(data)
        if not np.isfinite(theta @ theta):
            return None
        entries, offset = self.entries, self.offset
        terms = entries.terms(theta)
        if (key := terms.tobytes()) != self.terms:
            if terms.size > entries.size:
                terms = added_up(entries.places, terms, entries.size)
            self.pieces, self.terms = (self.pattern.with_values(terms),), key
        shift = np.bincount(offset.places, offset.terms(theta), offset.size)
        return Affine(self.pieces, shift.astype(float, copy=False))


class _Symbols(Reader):
    """Column k · stride + j stands for θₖ · xⱼ, where the last j of a stride is the constant 1."""

    def __init__(self, reader: Reader) -> None:
        super().__init__(reader.data, reader.rules)
        self.placements, self.stride = reader.placements, reader.declared + 1
        self.sources: list[Any] = []
        self._length = 1  # of θ

    def auxiliary(self, size: int) -> Affine:
        raise _Unfit

    def _read(self, node: Any) -> Affine:
        if not 0 < node.size <= MOST_ENTRIES:
            raise _Unfit
        affine: Affine | None
        if isinstance(node, cp.Variable):
            place = self.placements.get(node.id)
            fits = place is not None and place.columns.max(initial=0) < self.stride - 1
            affine = place.affine() if place and fits else None
        elif node.is_constant():
            affine = self._constant(node)
        elif type(node) in (multiply, MulExpression) and self._has_varying_factor(node):
            affine = self._product(node)
        else:
            affine = read_affine(self, node)
        if affine is None or not all(isinstance(piece, Entries) for piece in affine.pieces):
            raise _Unfit
        if sum(piece.outermost.values.size for piece in affine.pieces) > MOST_ENTRIES:
            raise _Unfit
        return affine

    def _varies(self, node: Any) -> bool:
        """It leaves the count of reads alone, which then shows if a rule took a value for fixed."""
        before = self.data.parameter_reads
        self.data.value(node)
        varies, self.data.parameter_reads = self.data.parameter_reads != before, before
        return varies

    def _has_varying_factor(self, node: Any) -> bool:
        return any(arg.is_constant() and self._varies(arg) for arg in node.args)

    def _constant(self, node: Any) -> Affine | None:
        if not self._varies(node):
            return super()._read(node)
        if type(node) in MOVING:
            return read_affine(self, node)
        cells = None
        if isinstance(node, cp.Parameter) and node.sparse_idx is not None:
            cells = positions(node.shape)[tuple(node.sparse_idx)]
        count = node.size if cells is None else cells.size
        columns = (self._length + 1 + np.arange(count)) * self.stride - 1
        self.sources.append(node)
        self._length += count
        return Affine((Entries(cells, columns, np.ones(count)),), np.zeros(node.size))

    def listed(self, affine: Affine) -> Entries:
        """With the offset as entries in the constant's column."""
        rows = np.flatnonzero(affine.offset)
        constant = Entries(rows, np.full(rows.size, self.stride - 1), affine.offset[rows])
        return concatenated([*(piece.outermost for piece in affine.pieces), constant])

    def _product(self, node: Any) -> Affine:
        constant, other, on_left = split_product(node)
        if type(node) is multiply or not constant.shape or not other.shape:
            sides = [broadcast(self, side, node.shape) for side in (constant, other)]
            targets = of_constant = of_other = np.arange(node.size)
        else:
            sides = [self.affine(constant), self.affine(other)]
            if (
                max(constant.ndim, other.ndim) > 2
                or node.size * node.args[0].shape[-1] > MOST_ENTRIES
            ):
                raise _Unfit
            targets, left, right = matmul_places(*(arg.shape for arg in node.args))
            of_constant, of_other = (left, right) if on_left else (right, left)
        factors, rest = map(self.listed, sides)
        if (rest.columns >= self.stride).any() or rest.counts(of_other)[1].sum() > MOST_ENTRIES:
            raise _Unfit
        cells = rest.take(of_other)
        picked = factors.take(of_constant[cells.row_indices])
        own = picked.row_indices
        entries = Entries(
            targets[cells.row_indices[own]],
            cells.columns[own] + picked.columns - (self.stride - 1),
            cells.values[own] * picked.values,
        )
        return Affine((entries,), np.zeros(node.size))


def compiled(reader: Reader, node: Any, walked: Affine) -> Compiled | None:
    """`walked` is the expression at the present values. None if it does not lend itself."""
    data, symbols = reader.data, _Symbols(reader)
    reads = data.parameter_reads
    try:
        every = symbols.listed(symbols.affine(node))
    except _Unfit:
        return None
    if data.parameter_reads != reads or not np.isfinite(every.values).all():
        return None
    factors, columns = np.divmod(every.columns, symbols.stride)
    rows, shifts = every.row_indices, columns == symbols.stride - 1
    cells = rows * symbols.stride + columns
    order = np.flatnonzero(~shifts)[np.argsort(cells[~shifts], kind="stable")]
    cells, places = np.unique(cells[order], return_inverse=True)
    own_rows, own_columns = np.divmod(cells, symbols.stride)
    plain = np.array_equal(own_rows, np.arange(walked.size))
    formula = Compiled(
        symbols.sources,
        Entries(None if plain else own_rows, own_columns, np.zeros(cells.size)),
        _Sums(places, factors[order], every.values[order], cells.size),
        _Sums(rows[shifts], factors[shifts], every.values[shifts], walked.size),
        walked.pieces,
    )
    formula.terms = formula.entries.terms(formula.theta(data)).tobytes()
    return formula
