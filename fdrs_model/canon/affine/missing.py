"""Missing data, written as NaN: carried along, and refused only if it reaches a term."""

from collections.abc import Iterable

import numpy as np

from fdrs_model.canon.affine.pieces import Affine, Piece, Through
from fdrs_model.linear.arrays import Mask


def missing_rows(affine: Affine) -> Mask:
    missing = np.isnan(affine.offset)
    for piece in affine.pieces:
        cells = piece.outermost
        missing[cells.row_indices[np.isnan(cells.values)]] = True
    return missing


def without_rows(affine: Affine, dropped: Mask) -> Affine:
    """Zero in those rows, whatever they held."""
    kept = np.flatnonzero(~dropped)
    return affine.take(kept).moved(kept, affine.size)


def has_missing(pieces: Iterable[Piece]) -> bool:
    return any(
        np.isnan(piece.outermost.values).any()
        or (isinstance(piece, Through) and has_missing(piece.inner))
        for piece in pieces
    )
