"""Evaluating expressions without touching the values that the user's variables hold."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.perspective import perspective
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom

from fdrs_model.canon.expressions.copies import is_sparse, parameter_value, with_arguments
from fdrs_model.canon.expressions.numerics import NUMERICS, PLAIN
from fdrs_model.dsl.operators.product import OperatorProduct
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
# These ask whether their argument is complex, which CVXPY answers by walking every path in it.
ASK_KIND = (cp.quad_over_lin, QuadForm, MatrixFrac)
KINDS = {False: cp.Constant(1.0), True: cp.Constant(1j)}


class NoValue(Exception):
    """CVXPY would evaluate this by calling a solver, setting variables or fetching remote data."""


# `isinstance` is slow on abstract classes, and each node is asked several times.
_is_kind: Callable[[type, tuple[type, ...]], bool] = lru_cache(maxsize=4096)(issubclass)


def dense(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value
    return value.toarray() if is_sparse(value) else np.asarray(value)


def flat(value: Any) -> Any:
    return np.asarray(value if type(value) is np.ndarray else dense(value), float).ravel("F")


def numeric(node: Any, values: list[Any]) -> Any:
    """An atom's value, from those of its arguments."""
    own = NUMERICS.get(type(node))
    for value in values:
        if type(value) is not np.ndarray:
            own = None
    value = _by_cvxpy(node, values) if own is None else np.asarray(own(node, values))
    if value.shape == (shape := node._shape):
        return value
    # CVXPY drops or adds axes of length one, as in upper_tri and in sums of sparse matrices.
    value = dense(value)
    return value.reshape(shape) if value.size == node.size else np.broadcast_to(value, shape)


def _by_cvxpy(node: Any, values: list[Any]) -> Any:
    if not _is_kind(type(node), KEEP_SPARSE):
        values = [value.toarray() if is_sparse(value) else value for value in values]
    if _is_kind(type(node), ASK_KIND):
        node = with_arguments(node, [KINDS[np.iscomplexobj(values[0])], *node.args[1:]])
    value = node.numeric(values)
    return value if is_sparse(value) else np.asarray(value)


def masked_numeric(node: Any, values: list[Any]) -> Any:
    """The same, where a zero in a constant factor masks a NaN in the other."""
    value = numeric(node, values)
    if MulExpression not in type(node).__mro__ or not has_nan(value):
        return value
    values = [dense(own) for own in values]
    holes = [np.isnan(own) for own in values]
    counted = [
        (own != 0) | (not arg.is_constant()) for own, arg in zip(values, node.args, strict=True)
    ]
    product = (
        np.multiply if isinstance(node, multiply) or not all(map(np.ndim, values)) else np.matmul
    )
    reached = product(1.0 * holes[0], counted[1]) + product(counted[0], 1.0 * holes[1])
    filled = [np.where(hole, 0.0, own) for hole, own in zip(holes, values, strict=True)]
    return np.where(reached > 0, np.nan, numeric(node, filled))


def has_nan(value: Any) -> bool:
    return bool(np.count_nonzero(np.isnan(value.tocoo().data if is_sparse(value) else value)))


def is_signed(node: Any) -> bool:
    """Whether CVXPY lets this power's argument be negative."""
    if (exponent := float(node.p.value)) == 2:
        return True
    if exponent < 2 or exponent % 2:
        return exponent in (0, 1)
    return type(node) is Power or np.log2(exponent).is_integer()  # however it was typed


def _is_flat_on_the_left(power: Any) -> bool:
    """An affine argument is held in the domain instead, so a miss there must show."""
    return not is_signed(power) and power.p.value > 1 and not power.args[0].is_affine()


class Evaluator:
    """Values at a point, each shared subexpression computed once.

    With `monotone`, a power such as (‖x‖ − 1)³ is zero left of its domain, as DCP takes it to be.
    With `masks`, zero times NaN is zero.
    """

    def __init__(self, point: dict[int, Any], monotone: bool = False, masks: bool = False) -> None:
        self.point, self.monotone, self.masks = point, monotone, masks
        self.clipped = False  # whether `monotone` has changed a value
        self._numeric = masked_numeric if masks else numeric
        self.values: dict[int, Any] = {}  # by the node's id

    def value(self, node: Any) -> Any:
        kind = type(node)
        if kind is cp.Constant:
            return node._value
        if (value := self.values.get(key := id(node))) is None:
            if kind in PLAIN and 0 not in node._shape:
                value = self._numeric(node, [self.value(arg) for arg in node.args])
            else:
                value = self._computed(node)
            self.values[key] = value
        return value

    def _computed(self, node: Any) -> Any:
        kinds = type(node).__mro__
        if cp.Variable in kinds:
            return dense(self.point[node.id])
        if cp.Parameter in kinds:
            return parameter_value(node)
        if cp.Constant in kinds:
            return node.value
        if Atom not in kinds or _is_kind(kinds[0], (perspective, SuppFuncAtom, RemoteNode)):
            raise NoValue
        if 0 in node.shape:
            return np.zeros(node.shape)
        values = [self.value(arg) for arg in node.args]
        if self.monotone and Power in kinds and _is_flat_on_the_left(node):
            self.clipped |= bool((dense(values[0]) < 0).any())
            values = [np.maximum(dense(values[0]), 0.0)]
        return self._numeric(node, values)

    def magnitude(self, node: Any, depth: int = 4) -> Any:
        """Each entry's size with no cancellation, in the top few levels."""
        if isinstance(node, cp.imag):  # a size is real, and has no imaginary part to take
            return self.magnitude(node.args[0], depth)
        if (
            depth
            and node.size
            and isinstance(node, AffAtom)
            and not isinstance(node, OperatorProduct | DivExpression)
        ):
            return abs(self._numeric(node, [self.magnitude(arg, depth - 1) for arg in node.args]))
        return abs(self.value(node))


def objective_at(problem: cp.Problem, at: Evaluator) -> float | None:
    """None unless it has a finite value that takes no solver to find."""
    try:
        value = float(dense(at.value(problem.objective.expr)).item().real)
    except (NoValue, np.linalg.LinAlgError):
        return None
    return value if np.isfinite(value) else None
