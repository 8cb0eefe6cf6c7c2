"""Atoms of eigenvalues ask their argument to be symmetric."""

import numpy as np

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.pieces import Affine
from fdrs_model.canon.affine.variables import triangles
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constants import require_finite
from fdrs_model.linear.arrays import largest
from fdrs_model.linear.precision import NEGLIGIBLE

SKEW = 1e-9  # data this nearly symmetric, as BᵀDB is in floating point, are symmetric
PROBES = 2


def require_symmetric(reader: Reader, matrix: Affine, shape: tuple[int, ...]) -> None:
    """Equate the mirrored entries that differ by more than rounding."""
    reader.inspect(matrix)
    require_finite(matrix.offset)
    reader.refuse_missing(matrix)
    upper, lower = triangles(shape)
    linear = assemble(matrix.pieces, matrix.size, max(reader.width, reader.reserved, 1))
    lengths = np.sqrt(linear.squares_adjoint(np.ones(matrix.size)))
    probes = np.random.default_rng(0).standard_normal((PROBES, lengths.size))
    images = [linear.apply(probe / np.where(lengths > 0, lengths, 1.0)) for probe in probes]
    differs = [np.abs(v[upper] - v[lower]) > SKEW * largest(v) for v in (matrix.offset, *images)]
    rows = np.flatnonzero(np.any(differs, axis=0))
    skew = (matrix.take(upper[rows]) - matrix.take(lower[rows])).tidy()
    # Where the variables differ, a constant counts however small it is beside their level.
    counts = np.abs(skew.offset) > NEGLIGIBLE * largest(matrix.offset)
    reader.equate(Affine(skew.pieces, skew.offset * counts))
