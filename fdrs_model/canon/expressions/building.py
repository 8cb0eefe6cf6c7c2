"""Expressions from parts known to be right. CVXPY's checks cost more than reading the result."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression

from fdrs_model.canon.expressions.copies import is_sparse, settings_of, with_arguments

_LEAF = cp.Variable((2, 2))
_DENSE, _SPARSE = (dict(vars(cp.Constant(v))) for v in (0.5, sp.csr_array(np.full((1, 1), 0.5))))
_BLANKS = {type(node): settings_of(node) for node in (_LEAF + _LEAF, -_LEAF, np.eye(2) @ _LEAF)}


def _made(kind: type, blank: dict[str, Any], **own: Any) -> Any:
    node: Any = object.__new__(kind)
    vars(node).update(blank, **own)
    return node


def constant(value: Any) -> Any:
    """Of real numbers in double precision, which are not copied."""
    if is_sparse(value):
        return _made(cp.Constant, _SPARSE, _value=value, _shape=value.shape)
    return _made(cp.Constant, _DENSE, _value=np.asarray(value), _shape=np.shape(value))


def added(args: list[Any], shape: tuple[int, ...]) -> Any:
    if len(args) == 1 and args[0].shape == shape:
        return args[0]
    return _made(AddExpression, _BLANKS[AddExpression], args=args, _shape=shape)


def negated(node: Any) -> Any:
    return _made(NegExpression, _BLANKS[NegExpression], args=[node], _shape=node.shape)


def product(matrix: Any, vector: Any) -> Any:
    args = [constant(matrix), vector]
    return _made(MulExpression, _BLANKS[MulExpression], args=args, _shape=matrix.shape[:1])


def problem_like(original: cp.Problem, cost: Any, constraints: list[Any]) -> cp.Problem:
    problem = cp.Problem(cp.Minimize(constant(0.0)))
    problem._objective, problem._constraints = (
        with_arguments(original.objective, [cost]),
        constraints,
    )
    problem.args = [problem._objective, constraints]
    return problem
