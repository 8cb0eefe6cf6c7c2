"""CVXPY's composition rules, with our own test for a quadratic form's matrix."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.reshape import reshape
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm

from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import Data
from fdrs_model.canon.expressions.naming import describe

CONVEX, AFFINE, CONCAVE = 1, 0, -1
SENSES = {CONVEX: "convex", AFFINE: "affine", CONCAVE: "concave"}


class NotConvex(Exception):
    """The reader adds the name of the term."""


def as_quad_form(node: Any) -> Any:
    """A product such as 0.5 * x.T @ Q @ x or x @ x, as a multiple of one atom; else None."""
    if type(node) is not MulExpression or node.size != 1:
        return None
    factor, left = _peeled(node.args[0])
    other, right = _peeled(node.args[1])
    factor, matrix = factor * other, None
    if left is not right and type(left) is MulExpression and is_constant(left.args[1]):
        matrix, (other, left) = left.args[1], _peeled(left.args[0])
        factor = factor * other
    elif left is not right and type(right) is MulExpression and is_constant(right.args[0]):
        matrix, (other, right) = right.args[0], _peeled(right.args[1])
        factor = factor * other
    if left is not right or left.size != max(left.shape, default=1):
        return None
    if matrix is None:
        return factor * cp.sum_squares(left)
    # The wrap only gets the atom built: the matrix is tested like any other.
    return factor * QuadForm(cp.vec(left, order="F"), cp.psd_wrap(matrix))


def _peeled(node: Any) -> tuple[Any, Any]:
    """A vector's scalar factors, and what they multiply."""
    factor = cp.Constant(1.0)
    while True:
        if isinstance(node, NegExpression):
            factor, node = -factor, node.args[0]
        elif isinstance(node, transpose | reshape) and node.size == max(
            node.args[0].shape, default=1
        ):
            node = node.args[0]
        elif isinstance(node, multiply) and any(_is_scalar_factor(arg) for arg in node.args):
            scalar, node = node.args if _is_scalar_factor(node.args[0]) else node.args[::-1]
            factor = factor * scalar.args[0]
        else:
            return factor, node


def _is_scalar_factor(node: Any) -> bool:
    return isinstance(node, Promote) and is_constant(node)


class Curvature:
    def __init__(self, data: Data) -> None:
        self.data = data
        self._known: dict[tuple[int, int], tuple[Any, Any]] = {}
        self._passing: dict[tuple[int, int], tuple[Any, Any]] = {}  # until the next reading
        self._passing_read = 0  # grows whenever a result draws on one of those
        self._again = False

    def forget_parameters(self) -> None:
        self._passing, self._again = {}, True

    def require(self, node: Any, sense: int) -> None:
        if (culprit := self._culprit(node, sense)) is not None:
            raise NotConvex(self.complaint(*culprit))

    def is_affine(self, node: Any) -> bool:
        return self._culprit(node, AFFINE) is None

    def complaint(self, node: Any, sense: int) -> str:
        if isinstance(node, QuadForm) and sense != AFFINE:
            sign = "positive" if sense == CONVEX else "negative"
            return f"the matrix in {describe(node)} is not {sign} semidefinite"
        return f"{describe(node)} would have to be {SENSES[sense]} there, by the DCP rules"

    def _culprit(self, node: Any, sense: int) -> tuple[Any, int] | None:
        """The innermost expression that lacks the curvature that its place asks for."""
        if not node.args or is_constant(node):
            return None
        key, reads = (id(node), sense), self.data.parameter_reads
        if key in self._known:
            return self._known[key][1]
        if key in self._passing:
            self._passing_read += 1
            return self._passing[key][1]
        passing, culprit = self._passing_read, self._search(node, sense)
        varies = (reads, passing) != (self.data.parameter_reads, self._passing_read)
        # Rules make new nodes at each reading, which would pile up.
        (self._passing if varies or self._again else self._known)[key] = node, culprit
        return culprit

    def _search(self, node: Any, sense: int) -> tuple[Any, int] | None:
        if not isinstance(node, Atom):
            holds = {CONVEX: node.is_convex, AFFINE: node.is_affine, CONCAVE: node.is_concave}
            return None if holds[sense]() else (node, sense)
        if type(node) is MulExpression and not any(is_constant(arg) for arg in node.args):
            form = as_quad_form(node)
            return (node, sense) if form is None else self._culprit(form, sense)
        if not self._atom_has(node, sense):
            return node, sense
        for k, arg in enumerate(node.args):
            if self.is_affine(arg):
                continue
            rising, falling = bool(node.is_incr(k)), bool(node.is_decr(k))
            needs = [sense] * rising + [-sense] * falling or [AFFINE]
            culprits = [self._culprit(arg, need) for need in needs]
            if None not in culprits:
                return culprits[0]
        return None

    def _atom_has(self, node: Any, sense: int) -> bool:
        if isinstance(node, QuadForm) and not node.args[1].is_complex():
            return self.data.symmetric(self.data.value(node.args[1])).sign in (0, sense)
        convex = sense == CONCAVE or node.is_atom_convex()
        return bool(convex and (sense == CONVEX or node.is_atom_concave()))
