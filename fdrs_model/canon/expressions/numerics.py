"""The commonest atoms' values on dense arrays. CVXPY's conversions cost more than the sums."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.quad_form import QuadForm

from fdrs_model.canon.expressions.novelties import SCALED_HUBER


def _summed(node: Any, value: Any) -> Any:
    return np.add.reduce(value, node.axis, keepdims=node.keepdims)


def squares(value: Any) -> Any:
    return value * value if value.dtype.kind != "c" else value.real**2 + value.imag**2


def _promoted(node: Any, values: list[Any]) -> Any:
    result = np.empty(node._shape, values[0].dtype)
    result[...] = values[0]
    return result


def _log_sum_exp(node: Any, values: list[Any]) -> Any:
    if not values[0].size:
        return node.numeric(values)
    return np.logaddexp.reduce(values[0], node.axis, keepdims=node.keepdims)


def _quad_form(node: Any, values: list[Any]) -> Any:
    return np.dot(values[0].conj().T, values[1].dot(values[0])).real


def _scaled_huber(node: Any, values: list[Any]) -> Any:
    """A fit may end at a scale of zero, where this is the limit and CVXPY's value is infinite."""
    size, scale, width = np.abs(values[0]), values[1], node.M.value
    ratio = np.minimum(size / np.where(scale > 0, scale, 1.0), width)
    slope = np.where(scale > 0, ratio, width)
    return np.where(scale < 0, np.inf, slope * (2 * size - slope * scale))


NUMERICS: dict[type, Callable[[Any, list[Any]], Any]] = {
    **{kind: kind.numeric for kind in (index, special_index, MulExpression, Hstack)},
    AddExpression: lambda _, values: reduce(add, values),
    NegExpression: lambda _, values: -values[0],
    multiply: lambda _, values: values[0] * values[1],
    DivExpression: lambda _, values: values[0] / values[1],
    Sum: lambda node, values: _summed(node, values[0]),
    Promote: _promoted,
    transpose: lambda node, values: values[0].transpose(node.axes),
    cp.reshape: lambda node, values: values[0].reshape(node._shape, order=node.order),
    cp.real: lambda _, values: values[0].real,
    cp.imag: lambda _, values: values[0].imag,
    cp.abs: lambda _, values: np.abs(values[0]),
    cp.maximum: lambda _, values: reduce(np.maximum, values),
    cp.minimum: lambda _, values: reduce(np.minimum, values),
    cp.norm1: lambda node, values: _summed(node, np.abs(values[0])),
    cp.quad_over_lin: lambda node, values: _summed(node, squares(values[0])) / values[1].item(),
    cp.log_sum_exp: _log_sum_exp,
    QuadForm: _quad_form,
    SCALED_HUBER: _scaled_huber,
    **dict.fromkeys(
        (Power, PowerApprox), lambda node, values: np.power(values[0], float(node.p.value))
    ),
}
PLAIN = NUMERICS.keys() - {Power, PowerApprox}  # a power's exponent and domain matter, too
