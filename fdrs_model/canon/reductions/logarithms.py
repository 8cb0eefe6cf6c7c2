"""A geometric problem on the logarithms of its variables, where it is convex."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.atom import Atom
from cvxpy.reductions.dgp2dcp.canonicalizers import CANON_METHODS
from cvxpy.reductions.solution import Solution
from cvxpy.transforms.partial_optimize import PartialProblem

from fdrs_model.canon.affine.products import matmul_places
from fdrs_model.canon.expressions.building import added, constant, negated, problem_like
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.copies import with_arguments
from fdrs_model.canon.expressions.evaluation import Evaluator, dense
from fdrs_model.canon.reductions.base import Derived, Parts, Reduction
from fdrs_model.canon.reductions.monomials import Monomials

NOT_DGP = "Problem does not follow DGP rules."  # CVXPY's words, which people search for
UNSUPPORTED = ("sparsity", "diag", "PSD", "NSD")
LINEAR = (index, Promote, multiply, DivExpression)  # in the logarithms of their arguments


class Logarithms(Reduction):
    """Our own rules where CVXPY's would make an atom for each entry, and else CVXPY's."""

    def __init__(self, original: cp.Problem, variables: list[Any]) -> None:
        super().__init__()
        self._made: dict[int, tuple[Any, bool]] = {}  # each with whether it is only a bound
        self._bounds_made = 0
        self._constraints: list[Any] = []
        self._monomials = Monomials(self._logarithm)
        self.variables = {leaf.id: (leaf, (_variable(leaf),)) for leaf in variables}
        cost = self._logarithm(original.objective.expr)
        for own in {id(own): own for own in original.constraints}.values():
            self._constrain(own)
            made = [(side, *self._made[id(side)]) for side in own.args]
            self.sides.append([(side, (new,)) for side, new, is_bound in made if not is_bound])
        self.problem = problem_like(original, cost, self._constraints)
        self._made.clear()

    def split(self, leaf: Any, value: Any) -> Parts:
        return (np.log(value),)

    def joined(self, node: Any, values: Parts) -> Any:
        return np.exp(values[0])

    def joined_rates(self, leaf: Any, rates: Parts) -> Any:
        """Those of the logarithms, as the variables themselves follow a curve."""
        return rates[0]

    def restored(self, solution: Solution) -> Solution:
        solution = super().restored(solution)
        solution.opt_val = np.exp(solution.opt_val)
        return solution

    def _constrain(self, own: Any) -> None:
        args = [self._logarithm(arg) for arg in own.args]
        if (rule := CANON_METHODS.get(type(own))) is None:
            self._constraints.append(own.copy(args))
        else:
            lead, rest = rule(own, args)
            self._constraints += [*rest, lead]

    def _logarithm(self, node: Any) -> Any:
        if (known := self._made.get(id(node))) is None:
            before, new = self._bounds_made, self._fresh(node)
            if new.shape != node.shape:
                new = cp.reshape(new, node.shape, order="F")
            known = self._made[id(node)] = new, self._bounds_made != before
        self._bounds_made += known[1]
        return known[0]

    def _fresh(self, node: Any) -> Any:
        kind = type(node)
        if cp.Variable in kind.__mro__:
            return self.variables[node.id][1][0]
        if cp.Parameter in kind.__mro__:
            return Derived(node, _positive_logarithm, **_attributes(node, "parameters"))
        if node.is_constant() and not (node.args and _is_declared_positive(node)):
            if survey(node).parameters:
                return Derived(node, _positive_logarithm)
            return constant(_positive_logarithm(Evaluator({}).value(node)))
        if kind is PartialProblem:
            self._bounds_made += 1
            for own in node.args[0].constraints:
                self._constrain(own)
            return self._logarithm(node.args[0].objective.expr)
        if kind is AddExpression and node.size == 1:
            return self._posynomial(node)
        args = [self._logarithm(arg) for arg in node.args]
        if (own := RULES.get(kind)) is not None and (new := own(node, args)) is not None:
            return new
        if (rule := CANON_METHODS.get(kind)) is None:  # it only moves entries
            return with_arguments(node, args) if isinstance(node, Atom) else node.copy(args)
        new, constraints = rule(node, args)
        self._constraints += constraints
        self._bounds_made += len(constraints)
        return new

    def _posynomial(self, node: Any) -> Any:
        found = [(arg, self._monomials.of(arg)) for arg in node.args]
        parts = [_vector(self._logarithm(arg)) for arg, monomial in found if monomial is None]
        if monomials := [monomial for _, monomial in found if monomial is not None]:
            parts.append(self._monomials.logarithms(monomials))
        return cp.log_sum_exp(cp.hstack(parts) if parts[1:] else parts[0])


def _positive_logarithm(value: Any) -> Any:
    if np.count_nonzero((value := dense(value)) < 0):
        raise cp.error.DGPError(f"{NOT_DGP} A constant in it has become negative.")
    return np.log(value)


def _logarithm_of_bound(value: Any) -> Any:
    return np.log(np.maximum(dense(value), 0.0))


def _is_declared_positive(node: Any) -> bool:
    """Such constants are taken apart, so that many of them share one parameter's logarithm."""
    if not node.args:
        return bool(node.is_pos())
    shallow = all(type(inner) is index or not inner.args for a in node.args for inner in a.args)
    return type(node) in LINEAR and shallow and all(map(_is_declared_positive, node.args))


def _attributes(leaf: Any, noun: str) -> dict[str, Any]:
    for name in UNSUPPORTED:
        if leaf.attributes[name]:
            raise ValueError(f"DGP does not support the '{name}' attribute on {noun}.")
    return {"symmetric": leaf.attributes["symmetric"]}


def _variable(leaf: Any) -> Any:
    ends = [
        Derived(end, _logarithm_of_bound)
        if isinstance(end, cp.Expression) and end.parameters()
        else _logarithm_of_bound(getattr(end, "value", end))
        for end in leaf.attributes["bounds"] or ()
    ]
    return cp.Variable(leaf.shape, bounds=ends or None, **_attributes(leaf, "variables"))


def _vector(node: Any) -> Any:
    return node if node.ndim == 1 else cp.vec(node, order="F")


def _add(node: Any, args: list[Any]) -> Any:
    rows = [arg if arg.shape == node.shape else cp.broadcast_to(arg, node.shape) for arg in args]
    return cp.log_sum_exp(cp.vstack(list(map(_vector, rows))), axis=0)


def _sum(node: Any, args: list[Any]) -> Any:
    if node.size == 1:
        return cp.log_sum_exp(_vector(args[0]))
    is_plain = args[0].ndim == 2 and isinstance(node.axis, int)
    return cp.log_sum_exp(args[0], axis=node.axis % 2) if is_plain else None


def _matmul(node: Any, args: list[Any]) -> Any:
    left, right = args
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2):
        return None
    targets, *places = matmul_places(left.shape, right.shape)
    order = targets.argsort(kind="stable").reshape(node.size, -1)
    factors = [_vector(arg)[own[order]] for arg, own in zip(args, places, strict=True)]
    return cp.log_sum_exp(added(factors, order.shape), axis=None if node.size == 1 else 1)


RULES: dict[type, Callable[[Any, list[Any]], Any]] = {
    AddExpression: _add,
    multiply: lambda node, args: added(args, node.shape),
    DivExpression: lambda node, args: added([args[0], negated(args[1])], node.shape),
    MulExpression: _matmul,
    Sum: _sum,
    cp.norm1: _sum,
    cp.norm_inf: lambda node, args: cp.max(args[0], node.axis, node.keepdims),
    **dict.fromkeys((cp.max, cp.min, cp.maximum, cp.minimum), with_arguments),
}
