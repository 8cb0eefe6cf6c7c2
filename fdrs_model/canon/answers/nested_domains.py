"""The way into a domain that limits a nonlinear expression, as in sqrt(1 − norm(x)).

The model holds a bound on the inner expression only to the tolerance, so the point can lie a hair
outside, where the user's expression has no value.
"""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.constraints import PSD, Inequality

from fdrs_model.canon.affine.variables import Placement
from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense, flat, is_signed
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.precision import ROUNDING

# CVXPY has no gradient for some atoms, and none at some points.
NO_GRADIENT = (NoValue, NotImplementedError, ValueError, cp.SolverError, np.linalg.LinAlgError)


def inward(
    roots: Iterable[Any], at: Evaluator, placements: dict[int, Placement], size: int
) -> tuple[Vector, float] | None:
    """A direction that lessens the misses, and its inner product with the move that ends them."""
    direction, distance = np.zeros(size), 0.0
    try:
        for limit in _limits(roots, at):
            excess = flat(at.value(limit))
            margin = ROUNDING * flat(at.magnitude(limit)) + np.finfo(float).tiny ** 0.25
            # As far inside as it was outside, which the inner expression's bend will not undo.
            short = np.where(excess > -margin, 2 * (np.abs(excess) + margin), 0.0)
            if short.any():
                _pull(limit, -short, at, placements, direction)
                distance += float(short @ short)
    except NO_GRADIENT:
        return None
    return (direction, distance) if distance and np.isfinite(direction).all() else None


def _below(roots: Iterable[Any]) -> list[Any]:
    """Each expression that varies, after its arguments."""
    found: dict[int, Any] = {}

    def visit(node: Any) -> None:
        if id(node) not in found and not node.is_constant():
            for arg in node.args if isinstance(node, Atom) else ():
                visit(arg)
            found[id(node)] = node

    for root in roots:
        visit(root)
    return list(found.values())


def _limits(roots: Iterable[Any], at: Evaluator) -> list[Any]:
    """What must not be positive, for each atom that lacks a value and each one inside it.

    An inner atom on its own edge may have a value but no slope, as in rel_entr(x, sqrt(0)).
    """
    lacking = [
        node
        for node in _below(roots)
        if isinstance(node, Atom)
        and not np.isfinite(dense(at.value(node))).all()
        and all(np.isfinite(dense(at.value(arg))).all() for arg in node.args)
    ]
    return [
        limit.expr if type(limit) is Inequality else cp.lambda_max(-(limit.expr + limit.expr.T) / 2)
        for node in _below(lacking)
        if isinstance(node, Atom) and not (isinstance(node, Power) and is_signed(node))
        for limit in node._domain()
        if isinstance(limit, Inequality | PSD) and not limit.expr.is_constant()
    ]


def _pull(
    root: Any, weight: Vector, at: Evaluator, placements: dict[int, Placement], total: Vector
) -> None:
    """Add the gradient of Σ weight · root. `Expression.grad` would need the variables set."""
    weights = {id(root): weight}
    for node in reversed(_below([root])):
        own = weights.get(id(node))
        if own is None or not own.any():
            continue
        if isinstance(node, cp.Variable):
            place = placements[node.id]
            np.add.at(total, place.columns, own if place.cells is None else own[place.cells])
            continue
        slopes = node._grad([dense(at.value(arg)) for arg in node.args])
        for arg, slope in zip(node.args, slopes, strict=False):
            if slope is not None and not arg.is_constant():
                pulled = slope * own if np.ndim(slope) == 0 else np.ravel(slope @ own)
                weights[id(arg)] = weights.get(id(arg), 0.0) + pulled
