"""The cones ‖x‖² ≤ 2tu with t, u ≥ 0. A dual is a list of its parts for t, u and x."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdrs_model.canon.affine.pieces import Affine, side_by_side
from fdrs_model.canon.affine.variables import HALF_ROOT, positions
from fdrs_model.canon.affine.walk import RawTerm, Reader
from fdrs_model.canon.expressions.constants import require_finite
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.linear.arrays import Vector

Found = tuple[RawTerm, Callable[[Vector], list[Any]]]


def rotated_cones(reader: Reader, constraint: Any) -> Found | None:
    t, u, x = map(reader.affine, constraint.args)
    if not t.size:
        return None
    shape, by_rows = constraint.args[2].shape, constraint.axis == 1
    if len(shape) > 2 or (len(shape) == 2 and shape[0 if by_rows else 1] != t.size):
        raise ValueError(
            f"{describe(constraint)} needs one {'row' if by_rows else 'column'} of its last "
            "argument for each entry of its first. Use cp.vec to put a whole matrix in one cone."
        )
    for part in (t, u, x):
        require_finite(part.offset)
    x = x.take(positions(shape).ravel()) if by_rows else x
    for place, (fixed, free) in enumerate([(t, u), (u, t)]):
        side = survey(constraint.args[place])
        if x.size and not (side.variables or side.parameters) and fixed.offset.min() > 0:
            return _paraboloids(reader, free, fixed.offset, x, place)
    return _turned(reader, t, u, x)


def _turned(reader: Reader, t: Affine, u: Affine, x: Affine) -> Found:
    """Second-order cones, turned by 45 degrees."""
    count, sides = t.size, [(t + u).scaled(HALF_ROOT), (t - u).scaled(HALF_ROOT)]
    rows = side_by_side([*sides, x] if x.size else sides, count)

    def dual(y: Vector) -> list[Any]:
        own = -y.reshape(count, -1)
        along, across = HALF_ROOT * own[:, 0], HALF_ROOT * own[:, 1]
        return [along + across, along - across, own[:, 2:]]

    return reader.emit(SecondOrderCone(rows.size // count), rows), dual


def _paraboloids(reader: Reader, free: Affine, fixed: Vector, x: Affine, place: int) -> Found:
    """The side at `place` is constant. Turning would round the smaller side away."""
    rows = side_by_side([free.scaled(2 * fixed), x], fixed.size)

    def dual(y: Vector) -> list[Any]:
        own = -y.reshape(fixed.size, -1)
        of_free, of_x = 2 * fixed * own[:, 0], own[:, 1:]
        # The least that puts the dual in the cone, as complementarity asks.
        of_fixed = (of_x**2).sum(axis=1) / np.where(of_free > 0, 2 * of_free, np.inf)
        return [of_free, of_fixed, of_x] if place else [of_fixed, of_free, of_x]

    return reader.emit(Paraboloid(rows.size // fixed.size), rows), dual
