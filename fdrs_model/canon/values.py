"""Evaluating expressions without touching the values that the user's variables hold."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.perspective import perspective
from cvxpy.atoms.suppfunc import SuppFuncAtom

from fdrs_model.dsl.operators import OperatorProduct


class NoValue(Exception):
    """CVXPY would evaluate this by calling a solver, setting variables or fetching a cluster's data."""


def dense(value: Any) -> Any:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def flat(value: Any) -> Any:
    return np.asarray(dense(value), dtype=float).ravel(order="F")


class Evaluator:
    """Values at a point, each shared subexpression computed once."""

    def __init__(self, point: dict[int, Any]) -> None:
        self.point = point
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
            return node.value
        unsafe = isinstance(node, perspective | SuppFuncAtom) or getattr(node, "remote", False)
        if unsafe or not isinstance(node, Atom):
            raise NoValue
        if 0 in node.shape:
            return np.zeros(node.shape)
        return node.numeric([self.value(arg) for arg in node.args])

    def magnitude(self, node: Any, depth: int = 4) -> Any:
        """Each entry's size with no cancellation, in the top few levels."""
        if (
            depth
            and isinstance(node, AffAtom)
            and not isinstance(node, OperatorProduct | DivExpression)
        ):
            return abs(node.numeric([self.magnitude(arg, depth - 1) for arg in node.args]))
        return abs(self.value(node))
