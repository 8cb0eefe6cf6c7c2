"""An atom that multiplies two arguments, as the list of the scalar products in it."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import conv
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply

from fdrs_model.canon.affine.products import matmul_places
from fdrs_model.canon.affine.variables import positions
from fdrs_model.canon.expressions.evaluation import flat, numeric
from fdrs_model.linear.arrays import Indices, unit_vector

BILINEAR = (multiply, MulExpression, cp.kron, conv.conv, conv.convolve)


def is_by_entry(node: Any) -> bool:
    scalar = type(node) is MulExpression and not all(arg.shape for arg in node.args)
    return type(node) is multiply or scalar


def product_places(node: Any) -> list[Indices]:
    """For each scalar product: its place in the result, and in each argument."""
    left, right = node.args
    if is_by_entry(node):
        places = [np.broadcast_to(positions(arg.shape), node.shape) for arg in node.args]
        return [np.arange(node.size), *(own.ravel("F") for own in places)]
    if type(node) is MulExpression and max(left.ndim, right.ndim) <= 2:
        return matmul_places(left.shape, right.shape)
    # One entry of the smaller argument meets each entry of the result at most once.
    way = 1 if left.size <= right.size else -1
    small, large = node.args[::way]
    numbers, found = np.asarray(1.0 + positions(large.shape)), []
    for k in range(small.size):
        unit = unit_vector(small.size, k).reshape(small.shape, order="F")
        met = flat(numeric(node, [unit, numbers][::way])).round().astype(np.intp)
        targets = np.flatnonzero(met)
        found.append([targets, *[np.full(targets.size, k), met[targets] - 1][::way]])
    return [np.concatenate(own) for own in zip(*found, strict=True)]
