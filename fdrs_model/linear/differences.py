"""Recognizing a map whose every row is a difference of two entries."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.linear.base import LinearMap


@dataclass(frozen=True, eq=False)
class Differences:
    """Row i is scales[i] · (x[first[i] + strides[i]] − x[first[i]]), with strides > 0."""

    first: Indices
    strides: Indices
    scales: Vector


def as_differences(linear: LinearMap) -> Differences | None:
    if not linear.explicit or linear.entries() != 2 * linear.shape[0]:
        return None
    return linear.remember("differences", None, lambda: _differences(linear))


def _differences(linear: LinearMap) -> Differences | None:
    matrix = linear.to_sparse()
    if not (np.diff(matrix.indptr) == 2).all() or (matrix.data[::2] + matrix.data[1::2]).any():
        return None
    a, b = matrix.indices[::2].astype(np.intp), matrix.indices[1::2]
    return Differences(np.minimum(a, b), np.abs(b - a), np.where(b > a, 1, -1) * matrix.data[1::2])
