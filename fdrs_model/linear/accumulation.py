"""Adding to a dense square matrix in place."""

import numpy as np

from fdrs_model.linear.arrays import Matrix
from fdrs_model.linear.base import CHUNK
from fdrs_model.linear.selection import Selection


def add_block(total: Matrix, block: Matrix, where: Selection, scale: float = 1.0) -> None:
    """total += scale · SᵀBS for a selection S of distinct entries."""
    if not where.unit:
        block = block * where.scales * where.scales[:, None]
    if not isinstance(where.key, slice):
        total[np.ix_(where.key, where.key)] += block if scale == 1 else scale * block
        return
    own = total[where.key, where.key]
    for strip in _strips(own):
        own[strip] += block[strip] if scale == 1 else scale * block[strip]


def add_products(total: Matrix, left: Matrix, right: Matrix) -> None:
    """total += leftᵀ right, for a few rows."""
    for strip in _strips(total):
        total[strip] += left[:, strip].T @ right


def _strips(total: Matrix) -> list[slice]:
    """Whose temporaries stay in cache."""
    height = max(CHUNK // (8 * max(len(total), 1)), 1)
    return [slice(start, start + height) for start in range(0, len(total), height)]
