"""Maxima, minima and absolute values, however nested, as one piecewise-linear function."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.unary_operators import NegExpression

from fdrs_model.canon.affine.atoms import broadcast, factor, split_product, squarable
from fdrs_model.canon.affine.pieces import Affine, side_by_side, total
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import require_finite
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.functions.norms import SumLargest
from fdrs_model.functions.piecewise import PiecewiseLinear, two_slopes, upper_envelope
from fdrs_model.linear.arrays import Vector

TRANSPARENT = (NegExpression, AddExpression, multiply)
MOST_LINES = 40  # the envelope of more takes too long to find
PROPORTIONAL = 1e-14  # rows that differ by less than this are multiples of each other


class Lines:
    """Affine functions of one shape, whose maximum is an expression."""

    def __init__(self, reader: Reader, shape: tuple[int, ...]) -> None:
        self.reader, self.shape = reader, shape
        self._opened: set[int] = set()  # opening a shared maximum again would double the lines

    def of(self, node: Any, sign: float) -> list[Affine]:
        """Those of sign · node."""
        if node.args and not is_constant(node):
            if isinstance(node, cp.maximum if sign > 0 else cp.minimum):
                if id(node) not in self._opened:
                    self._opened.add(id(node))
                    return [line for arg in node.args for line in self.of(arg, sign)]
            elif isinstance(node, cp.abs) and sign > 0:
                argument = broadcast(self.reader, node.args[0], self.shape)
                return [-argument, argument]
            elif isinstance(node, TRANSPARENT) and not self.reader.curvature.is_affine(node):
                self.reader.check()
                if (found := self._nested(node, sign)) is not None:
                    return found
        argument = broadcast(self.reader, node, self.shape)
        return [argument if sign > 0 else -argument]

    def _nested(self, node: Any, sign: float) -> list[Affine] | None:
        reader, shape = self.reader, self.shape
        if isinstance(node, NegExpression):
            return self.of(node.args[0], -sign)
        if isinstance(node, multiply):
            constant, other, _ = split_product(node)
            scale = squarable(factor(reader, constant, shape))
            sign = -sign if np.min(scale) < 0 else sign
            return [line.scaled(abs(scale)) for line in self.of(other, sign)]
        bent = [arg for arg in node.args if not reader.curvature.is_affine(arg)]
        if len(bent) != 1:
            return None
        straight = [broadcast(reader, a, shape).scaled(sign) for a in node.args if a is not bent[0]]
        return [total([line, *straight]) for line in self.of(bent[0], sign)]


def _multiple(line: Affine, base: Affine) -> Vector | None:
    """c with line = c · base, row by row and offsets aside; None if there is none."""
    if not line.pieces:
        return np.zeros(line.size)
    if len(line.pieces) != len(base.pieces):
        return None
    pairs = list(zip(line.pieces, base.pieces, strict=True))
    if not all(own.same_pattern(other) for own, other in pairs):
        return None
    cells = [(own.outermost, other.outermost.values) for own, other in pairs]
    ratio = np.zeros(line.size)
    for own, other in cells:
        live = other != 0
        ratio[own.row_indices[live]] = own.values[live] / other[live]
    for own, other in cells:
        if (
            abs(own.values - ratio[own.row_indices] * other) > PROPORTIONAL * abs(own.values)
        ).any():
            return None
    return ratio


def add_maximum(costs: Costs, found: list[Affine], weight: Vector) -> None:
    """Add Σ weight · max(found)."""
    if not weight.all():
        live = np.flatnonzero(weight)
        found, weight = [line.take(live) for line in found], weight[live]
    for line in found:
        require_finite(line.offset)
        costs.reader.refuse_missing(line)
    found = [line.tidy() for line in found]
    base = next((line for line in found if line.pieces), found[0])
    slopes = [_multiple(line, base) for line in found]
    if any(slope is None for slope in slopes) and len(found) == 2:
        costs.add_linear(found[0], weight)
        costs.add_term(two_slopes(0 * weight, weight), (found[1] - found[0]).tidy())
    elif any(slope is None for slope in slopes) or len(found) > MOST_LINES:
        rows = side_by_side(found, weight.size)
        costs.add_term(SumLargest(weight, len(found), 1.0, False), rows)
    else:
        rises = np.column_stack(slopes)  # type: ignore[arg-type]
        intercepts = np.column_stack([line.offset for line in found]) - rises * base.offset[:, None]
        if len(found) == 2 and not intercepts.any():
            ends = np.minimum(*rises.T), np.maximum(*rises.T)
            costs.add_term(two_slopes(weight * ends[0], weight * ends[1]), base)
            return
        shape = upper_envelope(rises, intercepts)
        costs.add_term(
            PiecewiseLinear(shape.kinks, weight[:, None] * shape.slopes, weight * shape.level), base
        )


def extremum(costs: Costs, node: Any, weight: Vector) -> bool:
    sign = 1 if isinstance(node, cp.maximum) else -1
    costs.require_sign(node, weight, sign)
    if weight.any():
        add_maximum(costs, Lines(costs.reader, node.shape).of(node, sign), sign * weight)
    return bool(weight.any())
