"""The rows of a constraint: its entries in Fortran order, or its cones."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, Equality, ExpCone, Inequality, NonNeg, NonPos, Zero

from fdrs_model.linear.arrays import Indices, Vector

ENTRYWISE = (Equality, Inequality, Zero, NonNeg, NonPos)


def layout(constraint: Any) -> tuple[int, ...]:
    """The shape of its rows. A semidefinite constraint, say, is a single one."""
    if type(constraint) in ENTRYWISE:
        return tuple(constraint.shape)
    if type(constraint) in (SOC, ExpCone) and constraint.args[0].size > 1:
        return tuple(constraint.args[0].shape)
    return ()


def count(constraint: Any) -> int:
    return int(np.prod(layout(constraint)))


def row_weights(constraint: Any, dual: Any) -> Vector:
    """All are zero where there is no dual, as after a bisection."""
    rows = count(constraint)
    if dual is None or not rows:
        return np.zeros(rows)
    if not layout(constraint):
        parts = dual if isinstance(dual, list) else [dual]
        return np.array([max(np.max(np.abs(part), initial=0.0) for part in parts)])
    sizes = np.abs(np.ravel(dual, order="F"))
    return sizes.reshape(rows, -1).max(axis=1) if sizes.size % rows == 0 else np.zeros(rows)


def restricted(constraint: Any, rows: Indices) -> Any:
    """Each side is cut on its own, as a geometric program allows no difference."""
    if rows.size == count(constraint):
        return constraint
    if type(constraint) is SOC:
        t, rest = constraint.args
        return SOC(t[rows], rest[rows] if constraint.axis else rest[:, rows], constraint.axis)
    shape = layout(constraint)
    return type(constraint)(*(_entries(side, shape, rows) for side in constraint.args))


def _entries(side: Any, shape: tuple[int, ...], rows: Indices) -> Any:
    if not side.shape:
        return side
    places = np.arange(side.size).reshape(side.shape, order="F")
    return cp.vec(side, order="F")[np.broadcast_to(places, shape).ravel(order="F")[rows]]


def indices(constraint: Any, rows: Indices) -> list[Any]:
    """As the user would index it: numbers for a vector, and tuples for a matrix."""
    if len(shape := layout(constraint)) < 2:
        return sorted(rows.tolist())
    axes = np.unravel_index(rows, shape, order="F")
    return sorted(zip(*(axis.tolist() for axis in axes), strict=True))
