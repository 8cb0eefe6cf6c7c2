"""What the projectors onto Au = b share: rows of unit length, and the test for a contradiction."""

import numpy as np

from fdrs_model.linear.arrays import Vector, norm

CONSISTENT = 1e-10  # a misfit this far below the data is rounding, not a contradiction


def row_scales(squared_norms: Vector) -> Vector:
    """Factors that give each row unit length, so that rank does not depend on units."""
    return 1 / np.sqrt(np.where(squared_norms > 0, squared_norms, 1.0))


def contradiction(misfit: Vector, rhs: Vector, anchor: Vector, scales: Vector) -> Vector | None:
    """The certificate for the original rows, from the least-squares misfit of the scaled ones."""
    if norm(misfit) <= CONSISTENT * (norm(rhs) + norm(anchor)):
        return None
    return -scales * misfit / norm(misfit)
