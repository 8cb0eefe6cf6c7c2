"""Sums that cancel. Rows and costs are judged in their own units, so rounding that is left where a
zero belongs would be scaled up into a constraint or a slope that the user never wrote."""

import numpy as np

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.linear.precision import NEGLIGIBLE


def cleaned(sums: Vector, sizes: Vector) -> Vector:
    """The sums, given those of their terms' absolute values."""
    return np.where(np.abs(sums) < NEGLIGIBLE * sizes, 0.0, sums)


def added_up(places: Indices, values: Vector, size: int) -> Vector:
    """Each value added into its place."""
    return cleaned(np.bincount(places, values, size), np.bincount(places, np.abs(values), size))
