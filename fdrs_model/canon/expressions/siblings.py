"""Expressions that a loop wrote alike, evaluated together along a leading axis."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import reduce
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox

from fdrs_model.canon.expressions.copies import is_sparse, parameter_value
from fdrs_model.canon.expressions.evaluation import Evaluator, dense
from fdrs_model.canon.expressions.numerics import PLAIN, squares

FEWEST = 6  # siblings that are quicker together
LARGEST = 400  # entries of an argument, beyond which stacking costs more than it saves

Stack = Callable[[Evaluator], Any]  # the siblings' values; an axis of length one serves them all


def _totals(values: Any) -> Any:
    return np.add.reduce(values.reshape(len(values), -1), 1)


def _matmul(left: Any, right: Any) -> Any:
    return (left if left.ndim == 3 else left[:, None]) @ (
        right if right.ndim == 3 else right[..., None]
    )


ENTRYWISE: dict[type, Callable[..., Any]] = {
    AddExpression: lambda *values: reduce(np.add, values),
    cp.maximum: lambda *values: reduce(np.maximum, values),
    cp.minimum: lambda *values: reduce(np.minimum, values),
    NegExpression: np.negative,
    multiply: np.multiply,
    DivExpression: np.divide,
    cp.abs: np.abs,
    cp.real: np.real,
    cp.imag: np.imag,
    Power: np.square,
    PowerApprox: np.square,
}
TO_SCALAR: dict[type, Callable[..., Any]] = {
    Sum: _totals,
    cp.reshape: _totals,
    cp.norm1: lambda values: _totals(np.abs(values)),
    cp.quad_over_lin: lambda values, below: _totals(squares(values)) / _totals(below),
}


def _rule(node: Any) -> Callable[..., Any] | None:
    kind, shape, args = type(node), node.shape, node.args
    shapes = (getattr(own, "shape", (0,)) for own in (node, *args))  # a problem has none
    if not args or not all(0 < prod(shape) <= LARGEST for shape in shapes):
        return None
    if kind in (Power, PowerApprox) and not (type(node.p) is cp.Constant and node.p.value == 2):
        return None
    if kind in ENTRYWISE:
        return ENTRYWISE[kind] if all(len(own.shape) == len(shape) for own in args) else None
    if kind is MulExpression:
        return _matmul if all(len(own.shape) in (1, 2) for own in args) else None
    if kind is Promote:
        return lambda values: values.repeat(prod(shape))
    return TO_SCALAR.get(kind) if prod(shape) == 1 else None


class Siblings:
    """It holds the expressions, and no numbers: data edited in place show as they would alone."""

    def __init__(self, root: Any) -> None:
        self._groups: list[tuple[list[int], Stack]] = []
        self._outlines: dict[int, int] = {}
        self._numbers: dict[Hashable, int] = {}
        self._stacks: dict[tuple[int, ...], Stack] = {}
        pending, seen = [root], set[int]()
        while pending:
            if type(node := pending.pop()) in PLAIN and id(node) not in seen:
                seen.add(id(node))
                pending += self._grouped(node.args) if len(node.args) >= FEWEST else node.args
        del self._outlines, self._numbers, self._stacks

    def evaluate(self, at: Evaluator) -> None:
        """Leave their values with `at`."""
        for keys, stack in self._groups:
            values = stack(at)
            at.values.update({key: values[k % len(values), ...] for k, key in enumerate(keys)})

    def _grouped(self, nodes: list[Any]) -> list[Any]:
        """Make groups, and return what is in none."""
        alike, rest = defaultdict(list), []
        for node in nodes:
            alike[self._outline(node)].append(node)
        for group in alike.values():
            if len(group) >= FEWEST and _rule(group[0]):
                self._groups.append((list(map(id, group)), self._stack(group)))
            else:
                rest += group
        return rest

    def _outline(self, node: Any) -> int:
        """Equal for expressions that can be stacked."""
        if (number := self._outlines.get(id(node))) is None:
            outline: tuple[Any, ...] = node.shape
            if _rule(node):
                outline = type(node), node.shape, *map(self._outline, node.args)
            number = self._outlines[id(node)] = self._numbers.setdefault(
                outline, len(self._numbers)
            )
        return number

    def _stack(self, nodes: list[Any]) -> Stack:
        key = tuple(map(id, nodes))
        if key in self._stacks:  # a second path to them: `at` remembers what it computes singly
            return _singly(nodes)
        self._stacks[key] = self._fresh(nodes)
        return self._stacks[key]

    def _fresh(self, nodes: list[Any]) -> Stack:
        first = nodes[0]
        if all(node is first for node in nodes):
            return lambda at: dense(at.value(first))[None]
        if (rule := _rule(first)) is None:
            return _gathered(nodes) or _singly(nodes)
        args = [self._stack(list(own)) for own in zip(*(node.args for node in nodes), strict=True)]
        shape = -1, *first.shape
        return lambda at: rule(*[arg(at) for arg in args]).reshape(shape)


def _singly(nodes: list[Any]) -> Stack:
    return lambda at: np.array([dense(at.value(node)) for node in nodes])


def _gathered(nodes: list[Any]) -> Stack | None:
    """The common leaves, with no call of the evaluator for each."""
    kinds = set(map(type, nodes))
    if kinds == {cp.Constant} and not any(is_sparse(node.value) for node in nodes):
        return lambda _: np.array([node._value for node in nodes])
    if kinds == {cp.Parameter}:
        return lambda _: np.array([dense(parameter_value(node)) for node in nodes])
    if kinds == {index} and all(node.args[0] is nodes[0].args[0] for node in nodes):
        whole = nodes[0].args[0]
        numbers = np.arange(whole.size).reshape(whole.shape)
        places = np.array([node.numeric([numbers]).reshape(node.shape) for node in nodes])
        return lambda at: dense(at.value(whole)).take(places)
    return None
