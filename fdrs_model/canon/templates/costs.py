"""An addend's terms, where a parameter that multiplies them stays a symbol."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.elementwise.elementwise import Elementwise

from fdrs_model.canon.affine.pieces import Affine, Entries
from fdrs_model.canon.affine.symbols import Symbols, Unfit
from fdrs_model.canon.expressions.building import negated
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.canon.templates.weights import SCALED, groups
from fdrs_model.linear.arrays import Indices, Vector


class SymbolicCosts(Costs):
    reader: Symbols

    def _push(self, node: Any, weight: Vector) -> None:
        if type(node) in (multiply, MulExpression) and self.reader.has_varying_factor(node):
            if survey(node).affine:
                self.add_linear(self.reader.affine(node), weight)
                return
            varying, other = node.args if is_constant(node.args[0]) else node.args[::-1]
            varying = varying.args[0] if type(varying) is Promote else varying
            if varying.size == 1 and other.size == node.size:
                self._weighted(varying, other, weight)
            elif type(node) is multiply:
                self._weighted_by_entry(varying, other, weight)
            elif other.ndim == 1:
                self._weighted_by_entry(varying, other, weight.repeat(other.size))
            else:
                raise Unfit
        else:
            super()._push(node, weight)

    def _apart(self, varying: Any, other: Any, weight: Vector) -> tuple[Costs, Indices]:
        """The costs of `other`, and the entries of θ that multiply them while their sign holds."""
        values = self.reader.peek(varying)
        if not ((positive := (values > 0).all()) or (values < 0).all()):
            raise Unfit
        inner = SymbolicCosts(self.reader, self.rules)
        inner.role, inner._lowered = self.role, self._lowered
        inner.add(other, weight if positive else -weight)
        if any(t.weight is not None or type(t.function) not in SCALED for t in inner.terms):
            raise Unfit
        return inner, self.reader.positive(varying if positive else negated(varying))

    def _weighted_by_entry(self, varying: Any, other: Any, weight: Vector) -> None:
        if (
            varying.shape != other.shape
            or weight.size != other.size
            or not is_function_by_entry(other)
        ):
            raise Unfit
        inner, factors = self._apart(varying, other, weight)
        if inner.linear or inner.constant or list(map(groups, inner.terms)) != [factors.size]:
            raise Unfit
        inner.terms[0].weight = factors
        self.terms += inner.terms

    def _weighted(self, scalar: Any, other: Any, weight: Vector) -> None:
        reader, (inner, factor) = self.reader, self._apart(scalar, other, weight)
        for term in inner.terms:
            term.weight = factor.repeat(groups(term))
        self.terms += inner.terms
        if inner.constant:
            column = np.array([reader.stride - 1])
            inner.linear.append(Entries(None, column, np.array([inner.constant])))
        for own in inner.linear:
            reader.inspect(Affine((own,), np.zeros(0)))
            self.linear.append(Entries(own.rows, own.columns + factor * reader.stride, own.values))


def is_function_by_entry(node: Any) -> bool:
    """Whether it becomes a function of affine rows, in the order of its own entries."""
    if not isinstance(node, Elementwise):
        return False
    return all(survey(arg.args[0] if type(arg) is cp.abs else arg).affine for arg in node.args)
