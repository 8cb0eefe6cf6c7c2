"""One rule for each affine atom: its Affine, from those of its arguments."""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import binary_operators, conv, diag, index, wraps
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack

from fdrs_model.canon.affine.missing import missing_rows, without_rows
from fdrs_model.canon.affine.pieces import Affine, Entries, stacked, total
from fdrs_model.canon.affine.products import (
    LISTED,
    batched_matmul,
    listed,
    multiplied,
    repeatable,
    through,
)
from fdrs_model.canon.affine.variables import kept_positions, positions
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import BadData, require_finite
from fdrs_model.canon.expressions.curvature import NotConvex, as_quad_form
from fdrs_model.canon.expressions.evaluation import dense, flat
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.dsl.operators.product import OperatorProduct
from fdrs_model.linear.arrays import Indices
from fdrs_model.linear.matrix_free import Convolution, Repeated

Rule = Callable[[Reader, Any], Affine]

LARGEST_FACTOR = 1e150  # a hundred million of its squares still add up to a finite number
SHORT_CUMSUM = 8  # longer running sums get a variable of their own, unless they list few entries


def broadcast(reader: Reader, node: Any, shape: tuple[int, ...]) -> Affine:
    """The expression's entries, repeated to fill `shape`."""
    affine = reader.affine(node)
    if node.shape == shape:
        return affine
    if affine.size == prod(shape):
        return affine
    if affine.size == 1:
        return _repeated(reader, affine, np.zeros(prod(shape), dtype=np.intp))
    return _repeated(reader, affine, np.broadcast_to(positions(node.shape), shape).ravel(order="F"))


def _repeated(reader: Reader, affine: Affine, places: Indices) -> Affine:
    return repeatable(reader, affine, places).take(places)


def factor(reader: Reader, node: Any, shape: tuple[int, ...]) -> Any:
    """A constant that multiplies entries of `shape`: a float if they all get the same."""
    while type(node) is Promote:
        node = node.args[0]
    values = dense(reader.data.value(node))
    values = flat(
        values if node.size == 1 or values.shape == shape else np.broadcast_to(values, shape)
    )
    reader.data.admit(values)
    return float(values[0]) if node.size == 1 else values


def squarable(scales: Any) -> Any:
    """Norms and Gram matrices square every coefficient, and mean nothing once that overflows."""
    if np.count_nonzero(abs(scales) > LARGEST_FACTOR):
        raise BadData(f"a factor beyond {LARGEST_FACTOR:.0e}, too large to compute with")
    return scales


def split_product(node: Any) -> tuple[Any, Any, bool]:
    """The constant side of a product, the other side, and whether the constant is on the left."""
    left, right = node.args
    if is_constant(right):
        return right, left, False
    if is_constant(left):
        return left, right, True
    raise NotConvex(f"{describe(node)} multiplies or divides variables by each other")


def reciprocal(reader: Reader, node: Any) -> Any:
    if not is_constant(node.args[1]):
        raise NotConvex(f"{describe(node)} divides by a variable")
    inverse = np.divide(1.0, factor(reader, node.args[1], node.shape))
    reader.data.admit(inverse)
    return squarable(inverse if inverse.ndim else float(inverse))


def reduction_targets(node: Any) -> Indices:
    """For each entry of a reduction's argument, the entry of the result that it goes into."""
    shape = node.args[0].shape
    if node.axis is None or not shape:
        return np.zeros(node.args[0].size, dtype=np.intp)
    axes = np.atleast_1d(node.axis) % len(shape)
    kept = tuple(1 if axis in axes else length for axis, length in enumerate(shape))
    return np.broadcast_to(positions(kept), shape).ravel(order="F")


def _add(reader: Reader, node: Any) -> Affine:
    return total([broadcast(reader, arg, node.shape) for arg in node.args])


def _multiply(reader: Reader, node: Any) -> Affine:
    constant, other, _ = split_product(node)
    affine = broadcast(reader, other, node.shape)
    scales = squarable(factor(reader, constant, node.shape))
    if reader.data.has_missing:
        affine = without_rows(affine, missing_rows(affine) & (scales == 0))
    return affine.scaled(scales)


def _divide(reader: Reader, node: Any) -> Affine:
    inverse = reciprocal(reader, node)
    return broadcast(reader, node.args[0], node.shape).scaled(inverse)


def _index(reader: Reader, node: Any) -> Affine:
    places = node.numeric([kept_positions(node.args[0].shape)])
    return _repeated(reader, reader.affine(node.args[0]), np.ravel(places, order="F"))


def _reshape(reader: Reader, node: Any) -> Affine:
    return reader.affine(node.args[0]) if node.order == "F" else _rearrange(reader, node)


def _rearrange(reader: Reader, node: Any) -> Affine:
    """Any atom that only moves entries: run it on their numbers, where zero is no entry."""
    if type(node) is Hstack and len(node.shape) == 1:
        return stacked([reader.affine(arg) for arg in node.args])
    numbers, start = [], 1
    for arg in node.args:
        numbers.append(start + positions(arg.shape))
        start += arg.size
    places = np.ravel(node.numeric(numbers), order="F").astype(np.intp) - 1
    source = stacked([reader.affine(arg) for arg in node.args])
    if places.min() >= 0:
        return _repeated(reader, source, places)
    filled = np.flatnonzero(places >= 0)
    return source.take(places[filled]).moved(filled, node.size)


def _transpose(reader: Reader, node: Any) -> Affine:
    places = positions(node.args[0].shape).transpose(node.axes).ravel("F")
    return reader.affine(node.args[0]).take(places)


def _trace(reader: Reader, node: Any) -> Affine:
    diagonal = np.diagonal(positions(node.args[0].shape), axis1=-2, axis2=-1)
    targets = np.broadcast_to(positions(diagonal.shape[:-1])[..., None], diagonal.shape)
    return reader.affine(node.args[0]).take(diagonal.ravel()).moved(targets.ravel(), node.size)


def _cumsum(reader: Reader, node: Any) -> Affine:
    affine, places = reader.affine(node.args[0]), positions(node.args[0].shape)
    if node.axis is None or not node.shape:
        sources, targets = places.reshape(1, -1), np.arange(node.size).reshape(1, -1)
    else:
        sources = targets = np.moveaxis(places, node.axis, -1).reshape(-1, node.shape[node.axis])
    length = sources.shape[1]
    if length <= SHORT_CUMSUM or (node.size * length <= LISTED and not reader.data.has_integers):
        later, earlier = np.tril_indices(length)
        rows, columns = targets[:, later].ravel(), sources[:, earlier].ravel()
        return affine.mixed(Entries(rows, columns, np.ones(rows.size)), node.size)
    sums = reader.auxiliary(node.size)
    before = sums.take(targets[:, :-1].ravel()).moved(targets[:, 1:].ravel(), node.size)
    reader.equate(sums - before - affine.take(sources.ravel()).moved(targets.ravel(), node.size))
    return sums


def _kron(reader: Reader, node: Any) -> Affine:
    constant, other, on_left = split_product(node)
    values = dense(reader.data.value(constant)).astype(float)
    require_finite(values)
    order = slice(None, None, 1 if on_left else -1)
    scales = flat(np.kron(*(values, np.ones(other.shape))[order]))
    places = np.kron(*(np.ones(values.shape, np.intp), positions(other.shape))[order])
    return reader.affine(other).take(places.ravel(order="F")).scaled(scales)


def _convolve(reader: Reader, node: Any) -> Affine:
    kernel, signal = flat(reader.data.value(node.args[0])), reader.affine(node.args[1])
    require_finite(kernel)
    core = Convolution(kernel, signal.size)
    if core.entries() <= LISTED:
        return signal.mixed(listed(reader, core.to_sparse()), node.size)
    return through(reader, signal, core)


def _matmul(reader: Reader, node: Any) -> Affine:
    if not any(map(is_constant, node.args)) and (form := as_quad_form(node)) is not None:
        return reader.affine(form)
    constant, other, on_left = split_product(node)
    if not constant.shape or not other.shape:
        return _multiply(reader, node)
    matrix = reader.data.value(constant)
    if max(constant.ndim, other.ndim) > 2:
        return batched_matmul(reader.affine(other), dense(matrix), other.shape, on_left)
    if constant.ndim == 1:
        matrix = dense(matrix)[None, :]
    elif not on_left:
        matrix = matrix.T
    return multiplied(reader, matrix, reader.affine(other), on_rows=not on_left)


def _operator(reader: Reader, node: Any) -> Affine:
    affine, core = reader.affine(node.args[0]), reader.data.operator(node.operator)
    require_finite(core.squares(np.ones(core.shape[1]))[:1])
    count = affine.size // core.shape[1]
    return through(reader, affine, core if count == 1 else Repeated(core, count))


def _first_argument(reader: Reader, node: Any) -> Affine:
    return reader.affine(node.args[0])


MOVERS = (Hstack, Vstack, Concatenate, diag.diag_vec, diag.diag_mat, cp.upper_tri)

RULES: dict[type, Rule] = {
    AddExpression: _add,
    NegExpression: lambda reader, node: -reader.affine(node.args[0]),
    binary_operators.multiply: _multiply,
    binary_operators.DivExpression: _divide,
    binary_operators.MulExpression: _matmul,
    Sum: lambda reader, node: reader.affine(node.args[0]).moved(reduction_targets(node), node.size),
    index.index: _index,
    index.special_index: _index,
    cp.reshape: _reshape,
    Promote: lambda reader, node: _repeated(
        reader, reader.affine(node.args[0]), np.zeros(node.size, dtype=np.intp)
    ),
    broadcast_to: lambda reader, node: broadcast(reader, node.args[0], node.shape),
    **dict.fromkeys(MOVERS, _rearrange),
    transpose: _transpose,
    Trace: _trace,
    cp.cumsum: _cumsum,
    cp.kron: _kron,
    conv.conv: _convolve,
    conv.convolve: _convolve,
    OperatorProduct: _operator,
    wraps.Wrap: _first_argument,
    cp.real: _first_argument,
    cp.conj: _first_argument,
    cp.imag: lambda reader, node: Affine((), np.zeros(node.size)),
}


def _inherited_rule(kind: type) -> Rule | None:
    return next((RULES[base] for base in kind.__mro__ if base in RULES), None)


rule_for: Callable[[type], Rule | None] = lru_cache(maxsize=1024)(_inherited_rule)


def read_affine(reader: Reader, node: Any) -> Affine | None:
    """None for an atom that is not affine."""
    if (rule := rule_for(type(node))) is None:
        return None
    for arg in node.args:
        if 0 in arg.shape and not (node.size and type(node) in MOVERS):
            return Affine((), np.zeros(node.size))  # a sum or product over nothing
    return rule(reader, node)
