"""`cp.tv` leaves no atom of its own, so it is known by the tree that it builds."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.pnorm import Pnorm


def tv_arguments(node: Any) -> list[Any]:
    """What `cp.tv` was given, if the node is its result."""
    if type(node) is cp.norm1 and node.axis is None:
        vector = _differenced(node.args[0], (1,))
        return [] if vector is None else [vector]
    if type(node) is not Sum or node.shape or not isinstance(norm := node.args[0], Pnorm):
        return []
    if norm.p != 2 or norm.axis != 0 or type(stack := norm.args[0]) is not Vstack:
        return []
    if len(stack.args) % 2 or any(
        type(row) is not cp.reshape or row.shape[:1] != (1,) or row.order != "F"
        for row in stack.args
    ):
        return []
    across = [_differenced(row.args[0], (0, 1)) for row in stack.args[::2]]
    down = [_differenced(row.args[0], (1, 0)) for row in stack.args[1::2]]
    same = all(a is not None and a is b for a, b in zip(across, down, strict=True))
    return across if same else []


def _differenced(node: Any, shift: tuple[int, ...]) -> Any:
    """X, if the node is X shifted less X, on all but the last row and column."""
    if type(node) is not AddExpression or len(node.args) != 2:
        return None
    ahead, negated = node.args
    if type(ahead) is not index or type(negated) is not NegExpression:
        return None
    base, behind = ahead.args[0], negated.args[0]
    if type(behind) is not index or behind.args[0] is not base or base.ndim != len(shift):
        return None
    for axis, (size, step) in enumerate(zip(base.shape, shift, strict=True)):
        taken = range(size)[ahead.key[axis]], range(size)[behind.key[axis]]
        if taken != (range(step, size - 1 + step), range(size - 1)):
            return None
    return base
