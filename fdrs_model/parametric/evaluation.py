"""Expressions evaluated for many instances at once."""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.perspective import perspective
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom

from fdrs_model.canon.affine.atoms import MOVERS
from fdrs_model.canon.affine.variables import positions
from fdrs_model.canon.expressions.contents import HUBER, hidden_arguments
from fdrs_model.canon.expressions.copies import inexact, is_sparse
from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense, numeric
from fdrs_model.canon.reductions.base import Derived
from fdrs_model.parametric.stacks import Stack, Values, aligned, flattened, side_by_side


def inputs(node: Any) -> list[Any]:
    """The expressions that its value depends on."""
    kinds = type(node).__mro__
    if Derived in kinds:
        return [node.source]
    if cp.Problem in kinds:
        return [node.objective, *node.constraints]
    return [*node.args, *hidden_arguments(node)]


class Dependence:
    """Which expressions depend on some leaves."""

    def __init__(self, leaves: Iterable[Any]) -> None:
        self.leaves = list(leaves)
        self._known = {id(leaf): (leaf, True) for leaf in self.leaves}  # held, so that ids last

    def __call__(self, node: Any) -> bool:
        if (known := self._known.get(id(node))) is None:
            known = self._known[id(node)] = node, any(map(self, inputs(node)))
        return known[1]


class Stacked:
    """Values with an instance along the first axis. What no instance changes has no such axis."""

    def __init__(self, leaves: Values, count: int, varies: Dependence | None = None) -> None:
        self.count, self.varies = count, varies or Dependence(leaves)
        self._values = {id(leaf): stack for leaf, stack in leaves.items()}
        self._fixed = Evaluator({})

    def value(self, node: Any) -> Any:
        if (value := self._values.get(id(node))) is None:
            value = self._computed(node) if self.varies(node) else self._fixed.value(node)
            self._values[id(node)] = value
        return value

    def stack(self, node: Any) -> Stack:
        """With a first axis in any case, which may have length one."""
        return self.value(node) if self.varies(node) else inexact(dense(self.value(node)))[None]

    def instance(self, node: Any, k: int) -> Any:
        return self.value(node)[k, ...] if self.varies(node) else self.value(node)

    def size(self, node: Any) -> Stack:
        """Each entry's size, were its addends not to cancel."""
        if type(node) in (AddExpression, NegExpression):
            return reduce(add, [aligned(self.size(arg), node.ndim) for arg in node.args])
        return np.abs(self.stack(node))

    def _computed(self, node: Any) -> Stack:
        if isinstance(node, Derived):
            return node.function(self.value(node.source))
        is_plain = isinstance(node, Atom) and not isinstance(node, perspective | SuppFuncAtom)
        if not is_plain or any(map(self.varies, hidden_arguments(node))):
            raise NoValue
        if not node.size:
            return np.zeros((self.count, *node.shape))
        rule = _first if isinstance(node, Wrap) else RULES.get(type(node))
        if rule is None or (value := rule(self, node)) is None:
            each = ([self.instance(arg, k) for arg in node.args] for k in range(self.count))
            value = np.array([dense(numeric(node, own)) for own in each])
        if value.size == self.count * node.size:
            return value.reshape(self.count, *node.shape)
        return np.broadcast_to(aligned(value, node.ndim), (self.count, *node.shape))


Rule = Callable[[Stacked, Any], Any]  # None leaves the node to a loop over the instances


def _first(at: Stacked, node: Any) -> Stack:
    return at.stack(node.args[0])


def _by_entry(formula: Callable[[Any, list[Stack]], Stack]) -> Rule:
    return lambda at, node: formula(node, [aligned(at.stack(a), node.ndim) for a in node.args])


def _moved(at: Stacked, node: Any) -> Stack:
    """Its rule, applied to numbered entries, shows where each goes. Zero is none of them."""
    starts = np.cumsum([1] + [arg.size for arg in node.args])
    numbers = [1.0 * positions(arg.shape) + starts[k] for k, arg in enumerate(node.args)]
    places = dense(numeric(node, list(map(np.asarray, numbers)))).astype(np.intp)
    parts = [flattened(at.stack(arg)) for arg in node.args]
    if len(parts) == 1 and places.all():
        return parts[0][:, places - 1]
    return side_by_side([np.zeros((1, 1)), *parts], at.count)[:, places]


def _matmul(at: Stacked, node: Any) -> Stack | None:
    left, right = node.args
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2):
        return None
    a, b = at.value(left), at.value(right)
    if not at.varies(left):
        return np.moveaxis(_last_times(np.moveaxis(b, 1, -1), a.T), -1, 1)
    if not at.varies(right):
        return _last_times(a, b)
    return (a[:, None] if left.ndim == 1 else a) @ (b[..., None] if right.ndim == 1 else b)


def _last_times(stack: Stack, matrix: Any) -> Stack:
    rows = stack.reshape(-1, stack.shape[-1])
    product = (matrix.T @ rows.T).T if is_sparse(matrix) else rows @ matrix
    return product.reshape(*stack.shape[:-1], -1)


def _reduced(node: Any, stack: Stack, reduction: Any = np.add) -> Stack:
    ndim = stack.ndim - 1
    axes = range(ndim) if node.axis is None else np.atleast_1d(node.axis) % ndim
    return reduction.reduce(stack, tuple(1 + int(axis) for axis in axes))


def _reduction(reduction: Any, inner: Callable[[Stack], Stack] = np.asarray) -> Rule:
    return lambda at, node: _reduced(node, inner(_first(at, node)), reduction)


def _quad_over_lin(at: Stacked, node: Any) -> Stack:
    squares = _reduced(node, np.square(np.abs(_first(at, node))))
    return squares / aligned(at.stack(node.args[1]).ravel(), squares.ndim - 1)


def _pnorm(at: Stacked, node: Any) -> Stack | None:
    return np.sqrt(_reduced(node, np.square(np.abs(_first(at, node))))) if node.p == 2 else None


def _quad_form(at: Stacked, node: Any) -> Stack:
    x, matrix = flattened(_first(at, node)), at.value(node.args[1])
    pulled = (x[:, None] @ matrix)[:, 0] if at.varies(node.args[1]) else _last_times(x, matrix)
    return (pulled * x).sum(axis=1)


def _cumsum(at: Stacked, node: Any) -> Stack | None:
    ndim = node.args[0].ndim
    return None if node.axis is None or not ndim else _first(at, node).cumsum(1 + node.axis % ndim)


AS_THEY_ARE = (
    *(cp.abs, cp.maximum, cp.minimum, cp.exp, cp.log, cp.log1p, cp.logistic, cp.kl_div),
    *(cp.rel_entr, cp.entr, HUBER, Power, PowerApprox, NegExpression),
)
RULES: dict[type, Rule] = {
    **dict.fromkeys(AS_THEY_ARE, _by_entry(lambda node, stacks: node.numeric(stacks))),
    **dict.fromkeys((*MOVERS, index, special_index, transpose, cp.reshape), _moved),
    **dict.fromkeys((Promote, broadcast_to), _first),
    AddExpression: _by_entry(lambda _, stacks: reduce(add, stacks)),
    multiply: _by_entry(lambda _, stacks: stacks[0] * stacks[1]),
    DivExpression: _by_entry(lambda _, stacks: stacks[0] / stacks[1]),
    MulExpression: _matmul,
    Sum: _reduction(np.add),
    cp.norm1: _reduction(np.add, np.abs),
    cp.norm_inf: _reduction(np.maximum, np.abs),
    cp.max: _reduction(np.maximum),
    cp.min: _reduction(np.minimum),
    cp.log_sum_exp: _reduction(np.logaddexp),
    cp.quad_over_lin: _quad_over_lin,
    **dict.fromkeys((Pnorm, PnormApprox), _pnorm),
    QuadForm: _quad_form,
    cp.cumsum: _cumsum,
}
