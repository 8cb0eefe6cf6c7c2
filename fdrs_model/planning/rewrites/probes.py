"""Random vectors whose images show which rows are parallel."""

from functools import lru_cache

import numpy as np

from fdrs_model.linear.arrays import Matrix, Vector

PROBES = 3
KEPT = 1000  # entries, up to which a generator takes longer to set up than to use


def _drawn(width: int) -> Matrix:
    return np.random.default_rng(0).standard_normal((PROBES, width))


_kept = lru_cache(maxsize=16)(_drawn)


def probes_for(lengths: Vector) -> Matrix:
    """One a row, in the units of columns of these lengths."""
    drawn = (_kept if lengths.size <= KEPT else _drawn)(lengths.size)
    return drawn / np.where(lengths > 0, lengths, 1)
