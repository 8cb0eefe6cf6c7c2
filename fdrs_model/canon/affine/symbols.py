"""The walk with symbols in place of parameters.

It follows the usual rules, on columns that each stand for a product: that of one entry of (x, 1)
and one of θ = (1, the parameters' entries).
"""

from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression

from fdrs_model.canon.affine.atoms import broadcast, factor, read_affine, split_product
from fdrs_model.canon.affine.pieces import Affine, Entries, concatenated
from fdrs_model.canon.affine.products import LISTED, matmul_places, multiplied
from fdrs_model.canon.affine.variables import positions
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import all_finite
from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.linear.arrays import Indices, Vector, joined

MOST_ENTRIES = 4 * LISTED  # beyond this the arithmetic outweighs the walk
MOVING = (NegExpression, Promote, transpose, index, cp.reshape)  # each result is one ± entry


class Unfit(Exception):
    """The expression is left to the walk."""


class Symbols(Reader):
    """Column k · stride + j stands for θₖ · xⱼ, where the last j of a stride is the constant 1."""

    symbolic = True

    def __init__(self, reader: Reader, width: int) -> None:
        super().__init__(reader.data, reader.rules)
        self.placements, self.stride = reader.placements, width + 1
        self.sources: list[Any] = []  # the constant expressions whose entries make up θ
        self.starts = [1]  # of each in θ, and then its length
        self.weights: list[int] = []  # the entries of θ that must stay positive
        self._in_factor = False  # there each entry must stay one symbol, or products would swell

    def auxiliary(self, size: int) -> Affine:
        raise Unfit

    def apart(self) -> NoReturn:
        raise Unfit

    def inspect(self, affine: Affine) -> None:
        if any(piece.outermost.columns.max(initial=0) >= self.stride for piece in affine.pieces):
            raise Unfit

    def has_offset(self, affine: Affine) -> bool:
        columns = joined([piece.outermost.columns for piece in affine.pieces])
        return super().has_offset(affine) or not ((columns + 1) % self.stride).all()

    def _compile(self, node: Any, affine: Affine) -> None:
        pass

    def _lowered(self, node: Any) -> Affine:
        raise Unfit

    def _read(self, node: Any) -> Affine:
        if not 0 < node.size <= MOST_ENTRIES:
            raise Unfit
        affine: Affine | None
        if cp.Variable in type(node).__mro__:
            place = self.placements.get(node.id)
            fits = place is not None and place.columns.max(initial=0) < self.stride - 1
            affine = place.affine() if place and fits else None
        elif is_constant(node):
            affine = self._constant(node)
        elif type(node) in (multiply, MulExpression) and self.has_varying_factor(node):
            affine = self._product(node)
        else:
            affine = read_affine(self, node) or self._lowered(node)
        if affine is None or not all(type(piece) is Entries for piece in affine.pieces):
            raise Unfit
        if sum(piece.outermost.values.size for piece in affine.pieces) > MOST_ENTRIES:
            raise Unfit
        return affine

    def _varies(self, node: Any) -> bool:
        """It leaves the count of reads alone, which then shows if a rule took a value for fixed."""
        before = self.data.parameter_reads
        self.data.value(node)
        varies, self.data.parameter_reads = self.data.parameter_reads != before, before
        return varies

    def has_varying_factor(self, node: Any) -> bool:
        return any(is_constant(arg) and self._varies(arg) for arg in node.args)

    def _constant(self, node: Any) -> Affine | None:
        if not self._varies(node):
            return super()._read(node)
        if type(node) in MOVING and node.args[0].size <= MOST_ENTRIES:
            return read_affine(self, node)
        return (None if self._in_factor else self._linear(node)) or self.symbol(node)

    def _linear(self, node: Any) -> Affine | None:
        """A sum or a fixed multiple of parameters, which then needs no evaluation of its own."""
        if type(node) is AddExpression:
            return read_affine(self, node)
        if type(node) not in (multiply, MulExpression):
            return None
        varies = [self._varies(arg) for arg in node.args]
        fixed, other = node.args[:: -1 if varies[0] else 1]
        if all(varies) or fixed.size > LISTED or not all_finite(dense(self.data.value(fixed))):
            return None
        if type(node) is multiply:
            return broadcast(self, other, node.shape).scaled(factor(self, fixed, node.shape))
        if varies[1] and fixed.ndim == 2 and other.ndim == 1:
            return multiplied(self, self.data.value(fixed), self.affine(other))
        return None

    def symbol(self, node: Any) -> Affine:
        """A constant expression as new entries of θ."""
        cells = None
        if isinstance(node, cp.Parameter) and node.sparse_idx is not None:
            cells = positions(node.shape)[tuple(node.sparse_idx)]
        count = node.size if cells is None else cells.size
        columns = (self.starts[-1] + 1 + np.arange(count)) * self.stride - 1
        self.sources.append(node)
        self.starts.append(self.starts[-1] + count)
        return Affine((Entries(cells, columns, np.ones(count)),), np.zeros(node.size))

    def positive(self, node: Any) -> Indices:
        """New entries of θ, for weights."""
        if getattr(node, "sparse_idx", None) is not None:
            raise Unfit
        self.symbol(node)
        self.weights += range(*self.starts[-2:])
        return np.arange(*self.starts[-2:])

    def peek(self, node: Any) -> Vector:
        """Its present entries, which does not count as a read."""
        before = self.data.parameter_reads
        values, self.data.parameter_reads = self.data.entries(node), before
        return values

    def listed(self, affine: Affine) -> Entries:
        """With the offset as entries in the constant's column."""
        rows = np.flatnonzero(affine.offset)
        constant = Entries(rows, np.full(rows.size, self.stride - 1), affine.offset[rows])
        return concatenated([*(piece.outermost for piece in affine.pieces), constant])

    def _factor(self, node: Any, shape: tuple[int, ...]) -> Affine:
        self._in_factor = True
        try:
            return broadcast(self, node, shape)
        finally:
            self._in_factor = False

    def _product(self, node: Any) -> Affine:
        constant, other, on_left = split_product(node)
        if type(node) is multiply or not constant.shape or not other.shape:
            sides = [self._factor(constant, node.shape), broadcast(self, other, node.shape)]
            targets = of_constant = of_other = np.arange(node.size)
        else:
            sides = [self._factor(constant, constant.shape), self.affine(other)]
            if (
                max(constant.ndim, other.ndim) > 2
                or node.size * node.args[0].shape[-1] > MOST_ENTRIES
            ):
                raise Unfit
            targets, left, right = matmul_places(*(arg.shape for arg in node.args))
            of_constant, of_other = (left, right) if on_left else (right, left)
        factors, rest = map(self.listed, sides)
        if (rest.columns >= self.stride).any() or rest.counts(of_other)[1].sum() > MOST_ENTRIES:
            raise Unfit
        cells = rest.take(of_other)
        picked = factors.take(of_constant[cells.row_indices])
        own = picked.row_indices
        entries = Entries(
            targets[cells.row_indices[own]],
            cells.columns[own] + picked.columns - (self.stride - 1),
            cells.values[own] * picked.values,
        )
        return Affine((entries,), np.zeros(node.size))
