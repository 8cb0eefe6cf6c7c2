"""Finding the terms of a scalar expression, by pushing its weight down through the affine atoms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from cvxpy.atoms.affine import binary_operators, wraps
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression

from fdrs_model.canon.affine import atoms as affine_atoms
from fdrs_model.canon.affine.atoms import (
    factor,
    reciprocal,
    reduction_targets,
    split_product,
    squarable,
)
from fdrs_model.canon.affine.cancellation import added_up
from fdrs_model.canon.affine.missing import missing_rows, without_rows
from fdrs_model.canon.affine.pieces import Affine, Entries, concatenated, variable
from fdrs_model.canon.affine.variables import positions
from fdrs_model.canon.affine.walk import RawTerm, Reader
from fdrs_model.canon.caller import warn
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import require_finite
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.curvature import CONCAVE, CONVEX, NotConvex, as_quad_form
from fdrs_model.canon.expressions.naming import atom_name, describe
from fdrs_model.dsl.markers import Marker, RoleError
from fdrs_model.functions.base import Function
from fdrs_model.linear.arrays import Vector

# Adds Σ weight · atom to the costs and says so, or leaves the atom to be lowered.
TermRule = Callable[["Costs", Any, Vector], bool]
Make = Callable[[Vector], Function]  # from its weights


class Costs:
    """A sum of terms, a linear part and a constant, as it is collected."""

    def __init__(self, reader: Reader, rules: dict[type, TermRule]) -> None:
        self.reader, self.rules = reader, rules
        self.terms: list[RawTerm] = []
        self.linear: list[Entries] = []
        self.constant = 0.0
        self.role: str | None = None
        self.keeps_forms = True  # else a quadratic form becomes a sum of squares
        self._lowered: tuple[type, ...] = ()  # what had been lowered when the role was given
        self._seen: dict[int, tuple[Any, int]] = {}  # with a rank above those of its arguments
        self._again: dict[tuple[int, str | None], Vector] = {}  # weights of atoms met before
        self._walking = False

    def add_term(self, function: Function, argument: Affine) -> None:
        require_finite(argument.offset)
        self.reader.refuse_missing(argument)
        if self.role == "smooth" and not function.smooth:
            raise RoleError(
                "fm.smooth needs a gradient that is Lipschitz everywhere, and it has none"
            )
        if self.role == "smooth" and self.reader.fragment.source.lowered != self._lowered:
            raise RoleError("fm.smooth needs a gradient, and its argument is not affine")
        if self.role == "prox" and not function.proximable:
            raise RoleError("fm.prox needs a prox, and it has none")
        if argument.size:
            self.terms.append(RawTerm(function, argument, self.role))

    def add_weighted(
        self, make: Make, argument: Affine, weight: Vector, limited: bool = False
    ) -> bool:
        """Add a function of positive weights. Entries of no weight keep only their domain."""
        if self.reader.data.has_missing:
            idle = np.repeat(weight == 0, argument.size // weight.size) & missing_rows(argument)
            argument = without_rows(argument, idle).shifted(1.0 * idle)
        if limited and argument.pieces:
            self.reader.fragment.domains.append(argument)
        if np.count_nonzero(weight) < weight.size:
            rows = np.arange(argument.size).reshape(weight.size, -1)
            if limited:
                self.reader.bound(argument.take(rows[weight == 0].ravel()), 0.0, np.inf)
            argument, weight = argument.take(rows[weight != 0].ravel()), weight[weight != 0]
        if weight.size:
            self.add_term(make(weight), argument)
        return True

    def add_linear(self, affine: Affine, weight: Vector) -> None:
        if self.reader.data.has_missing:
            affine = without_rows(affine, missing_rows(affine) & (weight == 0))
            self.reader.refuse_missing(affine)
        if self.reader.data.has_extended and (endless := np.isinf(affine.offset)).any():
            self._add_infinity(affine.offset[endless] * weight[endless])
            affine = Affine(affine.pieces, np.where(endless, 0.0, affine.offset))
        require_finite(affine.offset)
        self.constant += float(affine.offset @ weight)
        for piece in affine.pieces:
            self.linear += piece.adjoint(weight)

    def _add_infinity(self, values: Vector) -> None:
        """+∞ rules out every point, and −∞ is a cost that can fall for ever."""
        if (values < 0).all():
            self.linear += self.reader.auxiliary(1).pieces[0].adjoint(np.ones(1))
        else:
            self.reader.bound(Affine((), np.ones(1)), -np.inf, 0.0)

    def add(self, node: Any, weight: Vector) -> None:
        """Add Σ weight · node."""
        if not node.size:
            return
        if self.reader.data.has_missing:
            require_finite(weight)
        if not node.args or is_constant(node):
            self.add_linear(self.reader.affine(node), weight)
        elif id(node) not in self._seen:
            outermost, self._walking = not self._walking, True
            self._push(node, weight)
            self._seen[id(node)] = node, len(self._seen)
            if outermost:
                self._add_repeats()
        elif self.reader.curvature.is_affine(node):  # the reader remembers these
            self.add_linear(self.reader.affine(node), weight)
        else:
            key = id(node), self.role
            self._again[key] = self._again.get(key, 0.0) + weight
            if not self._walking:
                self._add_repeats()

    def _add_repeats(self) -> None:
        """Each shared expression once more, from the top down, and not once for each path."""
        role, self._walking = self.role, True
        while self._again:
            key = max(self._again, key=lambda key: self._seen[key[0]][1])
            self.role, self._lowered = key[1], self.reader.fragment.source.lowered
            self._push(self._seen[key[0]][0], self._again.pop(key))
        self.role, self._walking = role, False

    def _push(self, node: Any, weight: Vector) -> None:
        if (push := PUSHES.get(type(node))) is not None:
            push(self, node, weight)
        elif isinstance(node, Marker):
            self._marked(node, weight)
        elif isinstance(node, wraps.Wrap):
            self.add(node.args[0], weight)
        elif affine_atoms.rule_for(type(node)) is not None:
            self._through(node, weight)
        elif not (rule := self.rules.get(type(node))) or not rule(self, node, weight):
            self.lower(node, weight)

    def _marked(self, node: Any, weight: Vector) -> None:
        source, outer, self.role = self.reader.fragment.source, self.role, node.role
        earlier, source.lowered, self._lowered = source.lowered, (), ()
        self.add(node.args[0], weight)
        if source.lowered and self.role == "prox":
            warn(
                f"fm.prox has no effect on {atom_name(source.lowered[0])} in "
                f"{describe(node.args[0])}, which has no prox there and is rewritten with cones. "
                "Remove the marker, or give the term a prox with fm.atom."
            )
        source.lowered = self._lowered = tuple(dict.fromkeys(earlier + source.lowered))
        self.role = outer

    def lower(self, node: Any, weight: Vector) -> None:
        if self.role == "smooth":
            raise RoleError(f"fm.smooth needs a gradient, and {describe(node)} is lowered to cones")
        self.reader.check()
        self.add_linear(self.reader.affine(node), weight)

    def require_sign(self, node: Any, weight: Vector, sign: int) -> None:
        """A convex atom needs weights of sign 1, and a concave one of sign −1."""
        if np.count_nonzero(weight < 0 if sign > 0 else weight > 0):
            raise NotConvex(self.reader.curvature.complaint(node, CONCAVE if sign > 0 else CONVEX))

    def _broadcast(self, node: Any, shape: tuple[int, ...], weight: Vector) -> None:
        if node.size != weight.size:
            places = np.broadcast_to(positions(node.shape), shape).ravel(order="F")
            weight = np.bincount(places, weight, node.size)
        self.add(node, weight)

    def _sum(self, node: Any, weight: Vector) -> None:
        size = node.args[0].size
        spread = weight.repeat(size) if weight.size == 1 else weight[reduction_targets(node)]
        self.add(node.args[0], spread)

    def _addends(self, node: Any, weight: Vector) -> None:
        for arg in node.args:
            self._broadcast(arg, node.shape, weight)

    def _multiply(self, node: Any, weight: Vector) -> None:
        constant, other, _ = split_product(node)
        self._scaled(other, node.shape, weight, factor(self.reader, constant, node.shape))

    def _divide(self, node: Any, weight: Vector) -> None:
        self._scaled(node.args[0], node.shape, weight, reciprocal(self.reader, node))

    def _scaled(self, node: Any, shape: tuple[int, ...], weight: Vector, scales: Any) -> None:
        if self.reader.data.has_missing:
            scales = np.where(weight == 0, 0.0, scales)
        self._broadcast(node, shape, squarable(weight * scales))

    def _matmul(self, node: Any, weight: Vector) -> None:
        if (
            not any(is_constant(arg) for arg in node.args)
            and (form := as_quad_form(node)) is not None
        ):
            self.add(form, weight)
        elif all(len(arg.shape) == 1 and arg.size > 1 for arg in node.args):  # a weighted sum
            constant, other, _ = split_product(node)
            scales = factor(self.reader, constant, other.shape)
            self._scaled(other, other.shape, weight.repeat(other.size), scales)
        else:
            self._through(node, weight)

    def _through(self, node: Any, weight: Vector) -> None:
        """Any other affine atom: its adjoint, found on stand-ins, gives its arguments' weights."""
        varying = [arg for arg in node.args if not is_constant(arg)]
        if all(not arg.args or survey(arg).affine for arg in varying):
            self.add_linear(self.reader.affine(node), weight)
            return
        scratch = self.reader.scratch()
        starts = {}
        for arg in varying:
            if id(arg) not in starts:
                starts[id(arg)] = arg, scratch.width
                scratch.bind(arg, variable(scratch.width + np.arange(arg.size)))
                scratch.width += arg.size
        width = scratch.width
        affine = scratch.affine(node)
        if scratch.width > width:  # the atom needs variables of its own
            self.lower(node, weight)
            return
        if self.reader.data.has_missing:
            affine = without_rows(affine, missing_rows(affine) & (weight == 0))
        self.add_linear(Affine((), affine.offset), weight)
        every = concatenated([e for piece in affine.pieces for e in piece.adjoint(weight)])
        pulled = squarable(added_up(every.columns, every.values, width))
        for arg, start in starts.values():
            self.add(arg, pulled[start : start + arg.size])


PUSHES: dict[type, Callable[[Costs, Any, Vector], None]] = {
    AddExpression: Costs._addends,
    NegExpression: lambda costs, node, weight: costs.add(node.args[0], -weight),
    Sum: Costs._sum,
    binary_operators.multiply: Costs._multiply,
    binary_operators.DivExpression: Costs._divide,
    binary_operators.MulExpression: Costs._matmul,
}
