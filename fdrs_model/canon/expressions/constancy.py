"""Whether an expression is constant. CVXPY's first answer for each node takes a dozen calls."""

from typing import Any

import cvxpy as cp

from fdrs_model.canon.expressions.numerics import PLAIN

NEAR = 3  # levels in which we look for a variable; CVXPY remembers its answers, and we do not


def is_constant(node: Any) -> bool:
    kind = type(node)
    if kind is cp.Constant:
        return True
    if kind is cp.Variable or (kind in PLAIN and _shows_variable(node, NEAR)):
        return False
    return bool(node.is_constant())


def _shows_variable(node: Any, levels: int) -> bool:
    if 0 in node._shape:
        return False
    for arg in node.args[:2]:
        kind = type(arg)
        if kind is cp.Variable or (levels and kind in PLAIN and _shows_variable(arg, levels - 1)):
            return True
    return False
