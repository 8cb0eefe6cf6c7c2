"""Constraints that bound one of our functions, as a set with a direct projection."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.pnorm import Pnorm

from fdrs_model.canon.affine.pieces import Affine, Entries, concatenated, stacked
from fdrs_model.canon.affine.walk import RawTerm, Reader
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.evaluation import dense, flat
from fdrs_model.canon.rules.atoms import RULES
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.functions.base import Separable
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.norms import Ball1, Ball2, Norm2, SumLargest
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import Square
from fdrs_model.functions.spectral import NuclearBall, NuclearNorm
from fdrs_model.linear.arrays import TINY, Vector

# The set, and how its multiplier gives that of the user's constraint.
Found = tuple[RawTerm, Callable[[Vector], Vector]]

LONG_SUM = 200  # a separable sum this long is quicker as one epigraph than as a cone an entry


def level_set(reader: Reader, constraint: Any) -> Found | None:
    """The set lhs ≤ rhs, if it bounds a single function by a constant."""
    lhs, rhs = constraint.args
    costs = Costs(reader, RULES)
    costs.keeps_forms = False
    if constraint.size == 1:
        if not _has_one_atom(reader, constraint.expr):
            return None
        costs.add(constraint.expr, np.ones(1))
        limit = np.array([-costs.constant])
    elif isinstance(lhs, cp.abs | cp.norm1 | cp.norm_inf | Pnorm) and is_constant(rhs):
        if lhs.shape != constraint.shape or not survey(lhs.args[0]).affine:
            return None
        limit = flat(np.broadcast_to(dense(reader.data.value(rhs)), lhs.shape))
        if isinstance(lhs, cp.abs):
            return _within(reader, reader.affine(lhs.args[0]), limit, 1)
        if isinstance(lhs, cp.norm1):
            return None
        costs.add(lhs, np.ones(lhs.size))
    else:
        return None
    if len(costs.terms) != 1:
        return None
    term = costs.terms[0]
    ball = BALLS.get(type(term.function))
    if ball is not None and not costs.linear and (found := ball(reader, term, limit)) is not None:
        return found
    return _epigraph(reader, term, costs) if constraint.size == 1 else None


def _has_one_atom(reader: Reader, node: Any) -> bool:
    """Reading has side effects, so it is tried only where it is likely to give a single term."""
    while True:
        bent = []
        for arg in node.args:
            if not is_constant(arg):
                bent += [arg] * (type(arg) in RULES or not survey(arg).affine)
            elif reader.symbolic and survey(arg).parameters:  # a symbol is finite
                continue
            elif arg.size == 1 and np.isinf(dense(reader.data.value(arg))):
                return False
        if len(bent) != 1 or not isinstance(bent[0], Atom):
            return not bent and type(node) in RULES and not isinstance(node, cp.lambda_max)
        node = bent[0]


def _within(reader: Reader, argument: Affine, limit: Vector, group: int) -> Found | None:
    if not limit.min() >= 0:
        return None
    reader.refuse_missing(argument)
    ends = np.repeat(limit, group)
    return reader.bound(argument, -ends, ends), lambda y: np.abs(y).reshape(-1, group).sum(axis=1)


def _is_radius(radius: Vector, groups: int) -> bool:
    return bool(radius.size == groups and radius.min() >= 0 and np.isfinite(radius).all())


def _norm2(reader: Reader, term: RawTerm, limit: Vector) -> Found | None:
    norm: Any = term.function
    if not _is_radius(limit, norm.weight.size):
        return None
    ball = reader.emit(Ball2(limit / norm.weight, norm.group), term.argument)
    return ball, lambda y: np.linalg.norm(norm.grouped(y), axis=1) / norm.weight


def _squares(reader: Reader, term: RawTerm, limit: Vector) -> Found | None:
    if not _is_radius(limit, 1) or limit[0] == 0:
        return None
    radius, rows = np.sqrt(2 * limit), term.argument.scaled(np.sqrt(term.function.curvature()))
    return reader.emit(Ball2(radius, rows.size), rows), lambda y: np.linalg.norm(y) / radius


def _absolute(reader: Reader, term: RawTerm, limit: Vector) -> Found | None:
    shape: Any = term.function
    weight = shape.slopes[:, -1]
    symmetric = shape.slopes.shape[1] == 2 and (shape.slopes[:, 0] == -weight).all()
    if not symmetric or shape.kinks.any() or shape.level.any() or not _is_radius(limit, 1):
        return None
    if weight.size == 1 and weight[0] > 0:
        return _within(reader, term.argument.scaled(weight), limit, 1)
    ball = reader.emit(Ball1(limit, weight.size), term.argument.scaled(weight))
    return ball, lambda y: np.abs(y).max(keepdims=True)


def _largest(reader: Reader, term: RawTerm, limit: Vector) -> Found | None:
    top: Any = term.function
    if top.count != 1 or limit.size != top.weight.size:
        return None
    rows = term.argument.scaled(np.repeat(top.weight, top.group))
    if top.absolute:
        return _within(reader, rows, limit, top.group)
    return reader.bound(rows, -np.inf, np.repeat(limit, top.group)), lambda y: top.grouped(y).sum(1)


def _nuclear(reader: Reader, term: RawTerm, limit: Vector) -> Found | None:
    norm: Any = term.function
    if not _is_radius(limit, norm.weight.size):
        return None
    ball = reader.emit(
        NuclearBall(limit / (norm.weight + TINY), norm.rows, norm.columns), term.argument
    )
    return ball, lambda y: np.linalg.norm(y.reshape(norm.columns, norm.rows), 2) / norm.weight


def _epigraph(reader: Reader, term: RawTerm, costs: Costs) -> Found | None:
    function, size = term.function, term.argument.size
    # Piecewise-linear sums lower to rows that the polish can finish.
    if (
        size < (LONG_SUM if costs.linear else 2)
        or not isinstance(function, Separable)
        or isinstance(function, PiecewiseLinear | Square)
    ):
        return None
    every = concatenated(costs.linear)
    pieces = (
        (Entries(np.zeros_like(every.columns), every.columns, every.values),)
        if costs.linear
        else ()
    )
    height = -Affine(pieces, np.zeros(1))
    return reader.emit(
        Epigraph(function, size + 1, -costs.constant), stacked([height, term.argument])
    ), lambda y: -y[:1]


BALLS: dict[type, Callable[[Reader, RawTerm, Vector], Found | None]] = {
    Norm2: _norm2,
    Square: _squares,
    PiecewiseLinear: _absolute,
    SumLargest: _largest,
    NuclearNorm: _nuclear,
}
