"""Terms whose numbers are so small that their squares vanish, which no test can then see."""

from functools import partial

import numpy as np

from fdrs_model.canon.batching import Batch
from fdrs_model.canon.problem import Reading
from fdrs_model.engine.balance import data_sizes
from fdrs_model.linear.arrays import Vector, largest
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection

SMALLEST = 1e-150


def require_visible(reading: Reading, x: Vector) -> None:
    """Single rows may be that small, as in the tail of a kernel, and so may a constant beside
    larger numbers, as in x >= 1e-300."""
    has_no_size = not x @ x > SMALLEST**2
    for batch in reading.batches:
        term = batch.term
        if isinstance(term.map, Selection) or not term.map.explicit:
            continue
        if has_no_size or term.map.remember("faint", None, partial(_is_faint, term.map)):
            _require_members(reading, batch, has_no_size)


def _sizes(linear: LinearMap) -> Vector:
    return np.abs(linear.apply(np.sqrt(np.arange(2.0, linear.shape[1] + 2))))


def _is_faint(linear: LinearMap) -> bool:
    sizes = _sizes(linear)
    return bool(np.count_nonzero(sizes[sizes < SMALLEST]))


def _require_members(reading: Reading, batch: Batch, has_no_size: bool) -> None:
    coefficients, constants = _sizes(batch.term.map), data_sizes(batch.term)
    for member, rows in zip(batch.members, batch.rows, strict=True):
        factor, constant = largest(coefficients[rows]), largest(constants[rows])
        if constant < SMALLEST and (0 < factor < SMALLEST or (has_no_size and constant > 0)):
            source = next(f.source for f in reading.fragments if member in f.terms)
            raise ValueError(
                f"The term {source.describe()} has only numbers below {SMALLEST:.0e}, too small "
                "to compute with. Write it in larger units."
            )
