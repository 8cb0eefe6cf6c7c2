"""Hessians from differences of a prox, for models with an atom that only its user knows."""

from dataclasses import replace

import numpy as np

from fdrs_model.engine.interior.weights import of_blocks
from fdrs_model.functions.base import Function
from fdrs_model.linear.arrays import TINY, Vector
from fdrs_model.linear.weights import GroupWeights

NEAR = 1e-3  # of the distance to the set: far enough for rounding, too near to cross its boundary
LEAST_MOVE = 1e-9  # of the group's size
LARGEST_GROUP = 1500


def envelope_weights(
    function: Function, v: Vector, points: Vector, penalties: Vector
) -> GroupWeights:
    roots = function.grouped(np.sqrt(penalties))
    away, size = (np.linalg.norm(roots * function.grouped(a), axis=1) for a in (v - points, v))
    move = np.maximum(NEAR * np.minimum(away, NEAR * size), LEAST_MOVE * size) + np.sqrt(TINY)
    changes = []
    for entry in range(function.group):
        moved = function.grouped(v).copy()
        moved[:, entry] += move / roots[:, entry]
        excess = moved.ravel() - function.prox(moved.ravel(), 1 / penalties) - (v - points)
        changes.append(function.grouped(excess) * roots / move[:, None])
    unit = of_blocks(np.stack(changes, axis=2), 1.0)
    return replace(unit, plus=unit.plus * roots.ravel())
