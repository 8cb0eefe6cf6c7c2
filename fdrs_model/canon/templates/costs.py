"""An addend's terms, where a parameter that multiplies them stays a symbol."""

from typing import Any

import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.promote import Promote

from fdrs_model.canon.affine.pieces import Affine, Entries
from fdrs_model.canon.affine.symbols import Symbols, Unfit
from fdrs_model.canon.expressions.building import negated
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.canon.templates.weights import SCALED
from fdrs_model.linear.arrays import Vector


class SymbolicCosts(Costs):
    reader: Symbols

    def _push(self, node: Any, weight: Vector) -> None:
        if type(node) in (multiply, MulExpression) and self.reader.has_varying_factor(node):
            if survey(node).affine:
                self.add_linear(self.reader.affine(node), weight)
            else:
                self._weighted(node, weight)
        else:
            super()._push(node, weight)

    def _weighted(self, node: Any, weight: Vector) -> None:
        """A scalar times atoms. It holds for as long as the scalar keeps its sign."""
        reader = self.reader
        scalar, other = node.args if node.args[0].is_constant() else node.args[::-1]
        scalar = scalar.args[0] if type(scalar) is Promote else scalar
        if scalar.size != 1 or other.size != node.size or not (value := reader.peek(scalar)):
            raise Unfit
        inner = SymbolicCosts(reader, self.rules)
        inner.role, inner._lowered = self.role, self._lowered
        inner.add(other, weight if value > 0 else -weight)
        factor = reader.positive(scalar if value > 0 else negated(scalar))
        for term in inner.terms:
            if term.weight or type(term.function) not in SCALED:
                raise Unfit
            term.weight = factor
        self.terms += inner.terms
        if inner.constant:
            column = np.array([reader.stride - 1])
            inner.linear.append(Entries(None, column, np.array([inner.constant])))
        for own in inner.linear:
            reader.inspect(Affine((own,), np.zeros(0)))
            self.linear.append(Entries(own.rows, own.columns + factor * reader.stride, own.values))
