"""Addends and constraints with remote data, as terms of the coefficients alone."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.pnorm import Pnorm

from fdrs_model.canon.affine.atoms import split_product
from fdrs_model.canon.affine.pieces import Affine, stacked
from fdrs_model.canon.affine.walk import RawTerm, Reader
from fdrs_model.canon.expressions.constants import BadData
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.curvature import CONCAVE, CONVEX
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.cluster.reading.rows import height, is_reduction, is_square
from fdrs_model.cluster.reading.sums import FEW, Piece, Sums
from fdrs_model.cluster.reading.template import NotByRows
from fdrs_model.dsl.markers import Marker
from fdrs_model.functions.quadratic import Square
from fdrs_model.linear.dense import Dense


class Remote:
    """One for each addend or constraint. It keeps the last passes' results, so a parameter
    outside the sums over rows costs no new one."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[list[Any], Sums]] = {}
        self._used: dict[Hashable, tuple[list[Any], Sums]] = {}

    def _begin(self, reader: Reader) -> None:
        self.reader = reader
        self._known, self._used = self._used or self._known, {}

    def add_costs(self, costs: Costs, node: Any, sign: float) -> None:
        self._begin(costs.reader)
        pieces = []
        for piece in self._pieces(node, sign, None):
            expression = piece.node
            if is_reduction(expression) and not self._has_few_rows(expression):
                pieces.append(piece)
                continue
            expression = self._local(expression)
            self.reader.expect(expression, CONVEX if piece.weight >= 0 else CONCAVE)
            costs.role = piece.role
            costs.add(expression, np.full(1, piece.weight))
        if pieces:
            _add_sums(costs, self._sums(pieces, [piece.node for piece in pieces]))

    def constraint(self, reader: Reader, node: Any) -> Any:
        self._begin(reader)
        return node.copy([self._local(arg) for arg in node.args])

    def _pieces(self, node: Any, weight: float, role: str | None) -> Iterator[Piece]:
        """A scalar as a weighted sum, taken apart as far as it is remote."""
        if not survey(node).remote or is_reduction(node):
            yield Piece(node, weight, role)
        elif isinstance(node, AddExpression):
            for arg in node.args:
                yield from self._pieces(arg, weight, role)
        elif isinstance(node, NegExpression):
            yield from self._pieces(node.args[0], -weight, role)
        elif isinstance(node, multiply):
            constant, other, _ = split_product(node)
            yield from self._pieces(other, weight * self._number(constant), role)
        elif isinstance(node, DivExpression) and node.args[1].is_constant():
            if not (divisor := self._number(node.args[1])):
                raise BadData("a division by zero")
            yield from self._pieces(node.args[0], weight / divisor, role)
        elif isinstance(node, Marker):
            yield from self._pieces(node.args[0], weight, node.role)
        elif isinstance(node, Sum | cp.reshape) and node.args[0].size == 1:
            yield from self._pieces(node.args[0], weight, role)
        elif is_square(node) and _is_length(node.args[0]) and is_reduction(node.args[0]):
            yield Piece(_squared(node.args[0]), weight, role)
        else:
            yield Piece(node, weight, role)

    def _number(self, node: Any) -> float:
        return self.reader.data.scalar(self._local(node))

    def _has_few_rows(self, node: Any) -> bool:
        """Whether the objective is better served by this sum's short stand-in."""
        if _is_length(node) or node.is_constant():
            return True
        if not isinstance(node, cp.quad_over_lin) or not self._is_affine(node.args[0]):
            return False
        return self._squares(node).few or not node.args[1].is_constant()

    def _is_affine(self, node: Any) -> bool:
        return self.reader.curvature.is_affine(node)

    def _squares(self, node: Any) -> Sums:
        """½‖argument‖²."""
        return self._sums([Piece(_squared(node), 0.5)], [node.args[0]])

    def _sums(self, pieces: Sequence[Piece], nodes: Sequence[Any]) -> Sums:
        data = self.reader.data
        values = [data.value(p) for node in nodes for p in survey(node).parameters]
        key = tuple((id(n), p.weight, p.role) for n, p in zip(nodes, pieces, strict=True))
        known = self._used.get(key) or self._known.get(key)
        if known is None or any(a is not b for a, b in zip(values, known[0], strict=False)):
            # The nodes are kept so that their ids stay theirs.
            known = [*values, *nodes], Sums(pieces, self.reader, self._local)
        self._used[key] = known
        return known[1]

    def _local(self, node: Any) -> Any:
        """An equal expression with no remote data, if each of its sums needs but one pass."""
        if not survey(node).remote:
            return node
        if height(node):
            raise NotByRows(f"{describe(node)} has an entry for each row")
        if not is_reduction(node):
            return node.copy([self._local(arg) for arg in node.args])
        if isinstance(node, cp.quad_over_lin) or _is_length(node):
            if self._is_affine(node.args[0]):
                return self._shortened(node)
        elif self._is_affine(node):
            sums = self._sums([Piece(node)], [node])
            found = sums.summary
            line = _affine(sums, found.linear[None, :], np.full(1, found.constant))
            return cp.reshape(line, node.shape, order="F")
        raise NotByRows(f"{describe(node)} can only be an addend of the objective, as a sum")

    def _shortened(self, node: Any) -> Any:
        sums = self._squares(node)
        if not sums.few:
            raise NotByRows(
                f"with more than {FEW} coefficients, {describe(node)} can only be an addend of the "
                "objective, as sum_squares"
            )
        if not sums.width:
            residual = cp.Constant(np.sqrt([2 * sums.summary.constant]))
        else:
            residual = _affine(sums, *sums.squares)
        divisors = [self._local(arg) for arg in node.args[1:]]
        short = cp.quad_over_lin(residual, *divisors) if divisors else cp.norm(residual)
        return cp.reshape(short, node.shape, order="F") if node.shape else short


def _is_length(node: Any) -> bool:
    return isinstance(node, Pnorm) and node.p == 2


def _squared(node: Any) -> Any:
    """The sum of squares of a reduction's argument: the same node each time."""
    if "_fdrs_squared" not in vars(node):
        node._fdrs_squared = cp.sum_squares(node.args[0])
    return node._fdrs_squared


def _affine(sums: Sums, matrix: Any, offset: Any) -> Any:
    """As parameters, the numbers are dropped by the reader when it reads the problem again."""
    shift = cp.Parameter(offset.shape, name="data", value=offset)
    if not sums.width:
        return shift
    coefficients = cp.hstack([cp.vec(part, order="F") for part in sums.coefficients])
    return cp.Parameter(matrix.shape, name="operator", value=matrix) @ coefficients + shift


def _add_sums(costs: Costs, sums: Sums) -> None:
    found = sums.summary
    costs.constant += float(found.constant)
    if not sums.width:
        return
    shared = stacked([costs.reader.affine(part) for part in sums.coefficients])
    if found.linear.any():
        costs.add_linear(shared, found.linear)
    losses = [sums.proximal] if found.proximal.rows else []
    if found.smooth.rows and sums.is_least_squares:
        matrix, offset = sums.squares
        residual = shared.through(Dense(matrix)).shifted(offset)
        costs.terms.append(RawTerm(Square(np.ones(offset.size)), residual))
    elif found.smooth.rows:
        losses.append(sums.smooth)  # type: ignore[arg-type]
    for loss in losses:
        argument: Affine = shared if loss.root is None else shared.through(Dense(loss.root.matrix))
        costs.terms.append(RawTerm(loss, argument))
