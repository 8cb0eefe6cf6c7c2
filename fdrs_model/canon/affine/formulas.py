"""A small affine expression's way from its parameters to its entries, compiled once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrs_model.canon.affine.cancellation import added_up
from fdrs_model.canon.affine.pieces import Affine, Entries, Piece
from fdrs_model.canon.affine.symbols import Symbols, Unfit
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constants import Data
from fdrs_model.linear.arrays import Indices, Vector

ONE = np.ones(1)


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


def compiled(reader: Reader, node: Any, walked: Affine) -> Compiled | None:
    """`walked` is the expression at the present values. None if it does not lend itself."""
    data, symbols = reader.data, Symbols(reader, reader.declared)
    reads = data.parameter_reads
    try:
        every = symbols.listed(symbols.affine(node))
    except Unfit:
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
