"""Evaluating expressions without touching the values that the user's variables hold."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.perspective import perspective
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom

from fdrs_model.dsl.operators import OperatorProduct
from fdrs_model.dsl.remote import RemoteNode

# CVXPY evaluates these on sparse matrices as they are. Some others fail, or miss the zeros.
KEEP_SPARSE = (
    AddExpression,
    NegExpression,
    MulExpression,
    DivExpression,
    transpose,
    Wrap,
    QuadForm,
    cp.kron,
    index,
    special_index,
    Sum,
)


class NoValue(Exception):
    """CVXPY would evaluate this by calling a solver, setting variables or fetching remote data."""


def dense(value: Any) -> Any:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def flat(value: Any) -> Any:
    return np.asarray(dense(value), dtype=float).ravel(order="F")


def numeric(node: Any, values: list[Any]) -> Any:
    """An atom's value, from those of its arguments."""
    if not isinstance(node, KEEP_SPARSE):
        values = [value.toarray() if sp.issparse(value) else value for value in values]
    value = node.numeric(values)
    return value if sp.issparse(value) else np.asarray(value)


def is_signed(node: Any) -> bool:
    """Whether CVXPY lets this power's argument be negative."""
    exponent = float(node.p.value)
    return not node._domain() or (type(node) is Power and exponent > 0 and exponent % 2 == 0)


class Evaluator:
    """Values at a point, each shared subexpression computed once.

    With `monotone`, a power such as x³ is zero left of its domain, as the DCP rules take it to be.
    """

    def __init__(self, point: dict[int, Any], monotone: bool = False) -> None:
        self.point, self.monotone = point, monotone
        self._values: dict[int, Any] = {}

    def value(self, node: Any) -> Any:
        if type(node) is cp.Constant:
            return node.value
        if id(node) not in self._values:
            self._values[id(node)] = self._computed(node)
        return self._values[id(node)]

    def _computed(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return dense(self.point[node.id])
        if isinstance(node, cp.Parameter | cp.Constant):
            return node.value if node.sparse_idx is None else node.value_sparse
        if isinstance(node, perspective | SuppFuncAtom | RemoteNode) or not isinstance(node, Atom):
            raise NoValue
        if 0 in node.shape:
            return np.zeros(node.shape)
        values = [self.value(arg) for arg in node.args]
        if self.monotone and isinstance(node, Power) and node.p.value > 1 and not is_signed(node):
            values = [np.maximum(dense(values[0]), 0.0)]
        return numeric(node, values)

    def magnitude(self, node: Any, depth: int = 4) -> Any:
        """Each entry's size with no cancellation, in the top few levels."""
        if (
            depth
            and node.size
            and isinstance(node, AffAtom)
            and not isinstance(node, OperatorProduct | DivExpression)
        ):
            return abs(numeric(node, [self.magnitude(arg, depth - 1) for arg in node.args]))
        return abs(self.value(node))


def objective_at(problem: cp.Problem, at: Evaluator) -> float | None:
    """None unless it has a finite value that takes no solver to find."""
    try:
        value = float(dense(at.value(problem.objective.expr)).item())
    except (NoValue, np.linalg.LinAlgError):
        return None
    return value if np.isfinite(value) else None
