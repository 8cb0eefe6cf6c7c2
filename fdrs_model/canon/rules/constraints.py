"""One rule for each kind of constraint, with the form that CVXPY gives its dual."""

from collections.abc import Callable
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, Inequality, NonNeg, NonPos, Zero
from cvxpy.constraints.exponential import OpRelEntrConeQuad, RelEntrConeQuad
from cvxpy.constraints.power import PowCone3D, PowCone3DApprox, PowConeND
from cvxpy.reductions.cone2cone.approx import ApproxCone2Cone

from fdrs_model.canon.affine.atoms import broadcast
from fdrs_model.canon.affine.cancellation import cleaned
from fdrs_model.canon.affine.pieces import Affine, side_by_side, variable
from fdrs_model.canon.affine.variables import Placement, positions, svec, unsvec
from fdrs_model.canon.affine.walk import RawTerm, Reader
from fdrs_model.canon.expressions.constants import require_finite
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.curvature import AFFINE, CONCAVE, CONVEX
from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense, flat
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.expressions.novelties import RSOC
from fdrs_model.canon.rules.finite_sets import finite_set
from fdrs_model.canon.rules.level_sets import level_set
from fdrs_model.canon.rules.rotated_cones import rotated_cones
from fdrs_model.functions.base import Function
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.functions.spectral import PSDCone
from fdrs_model.linear.arrays import Vector, largest

Dual = tuple[RawTerm, Callable[[Vector], Any]] | None

HOLDS = 1e-9  # how nearly a constraint between constants must hold, beside their sizes
SENSES = {Inequality: CONVEX, NonPos: CONVEX, NonNeg: CONCAVE}


def read_constraint(reader: Reader, constraint: Any, affine: bool) -> Dual:
    """Read one of the user's constraints; `affine` says that it has only affine atoms."""
    if type(constraint) in SENSES or isinstance(constraint, Equality | Zero):
        reader.expect(constraint.expr, SENSES.get(type(constraint), AFFINE))
    elif not affine:
        for arg in constraint.args:
            reader.curvature.require(arg, AFFINE)
    if not affine and constraint.size and isinstance(constraint, Inequality):
        found = level_set(reader, constraint)
        if found is not None:
            return found[0], lambda y: _shaped(found[1](y), constraint.shape)
    return impose(reader, constraint)


def impose(reader: Reader, constraint: Any) -> Dual:
    rule = RULES.get(type(constraint))
    if rule is None:
        raise cp.SolverError(
            f"FDRS cannot impose {describe(constraint)}, which is of an unknown kind."
        )
    return rule(reader, constraint)


def _shaped(y: Vector, shape: tuple[int, ...]) -> Any:
    return y.reshape(shape, order="F") if shape else float(y[0])


def _difference(reader: Reader, constraint: Any) -> Affine:
    affine = broadcast(reader, constraint.expr, constraint.shape)
    if reader.symbolic and not survey(constraint).variables:
        reader.inspect(affine)
    if affine.pieces or not affine.size or constraint.variables():
        return affine
    try:
        sizes = flat(Evaluator({}, masks=True).magnitude(constraint.expr))
    except NoValue:
        return affine
    return Affine((), np.where(np.abs(affine.offset) < HOLDS * sizes, 0.0, affine.offset))


def _equality(reader: Reader, constraint: Any) -> Dual:
    affine = _difference(reader, constraint)
    if constraint.args[1:] and all(side.args for side in constraint.args):
        # In M == M.T the variables may cancel, and leave the rounding of the constants.
        if (matrix := _mirrored(*constraint.args)) is not None:  # even where an entry is zero
            reader.inspect(affine)
            sizes = np.full(affine.size, largest(reader.affine(matrix).offset))
            affine = Affine(affine.pieces, cleaned(affine.offset, sizes))
        elif reader.has_offset(affine) and all(
            reader.has_offset(reader.affine(side)) for side in constraint.args
        ):
            reader.inspect(affine)
            sizes = np.abs(broadcast(reader, constraint.args[0], constraint.shape).offset)
            affine = Affine(affine.pieces, cleaned(affine.offset, sizes))
    return reader.equate(affine), lambda y: _shaped(y, constraint.shape)


def _mirrored(left: Any, right: Any) -> Any:
    """M, if the sides are M and its transpose, or their upper triangles."""
    if isinstance(left, cp.upper_tri) and isinstance(right, cp.upper_tri):
        left, right = left.args[0], right.args[0]
    pairs = (left, right), (right, left)
    return next((a for a, b in pairs if isinstance(b, transpose) and b.args[0] is a), None)


def _inequality(reader: Reader, constraint: Any) -> Dual:
    term = reader.bound(_difference(reader, constraint), -np.inf, 0.0)
    return term, lambda y: _shaped(y, constraint.shape)


def _nonnegative(reader: Reader, constraint: Any) -> Dual:
    term = reader.bound(_difference(reader, constraint), 0.0, np.inf)
    return term, lambda y: _shaped(-y, constraint.shape)


def _cone(reader: Reader, cone: Function, parts: list[Affine], count: int) -> RawTerm:
    if not count:
        return reader.emit(cone, parts[0])
    argument = side_by_side(parts, count) if len(parts) > 1 else parts[0]
    require_finite(argument.offset)
    return reader.emit(cone, argument)


def _semidefinite(reader: Reader, constraint: Any) -> Dual:
    shape = constraint.args[0].shape
    if 0 in shape:
        return None
    term = _cone(reader, PSDCone(shape[-1]), [svec(reader.affine(constraint.args[0]), shape)], 1)
    return term, lambda y: unsvec(-y, shape)


def _by_cone(reader: Reader, node: Any, axis: int) -> Affine:
    """A matrix whose columns (axis 0) or rows (axis 1) belong to one cone each, cone by cone."""
    affine = reader.affine(node)
    return affine.take(positions(node.shape).ravel()) if axis == 1 else affine


def _second_order(reader: Reader, constraint: Any) -> Dual:
    t, rest = constraint.args
    parts = [reader.affine(t), _by_cone(reader, rest, constraint.axis)]
    if not rest.size:
        return reader.bound(parts[0], 0.0, np.inf), np.negative
    return _cone(reader, SecondOrderCone(1 + rest.size // t.size), parts, t.size), np.negative


def _exponential(reader: Reader, constraint: Any) -> Dual:
    parts = [reader.affine(arg) for arg in constraint.args]
    return _cone(reader, ExponentialCone(), parts, parts[0].size), np.negative


def _power_3d(reader: Reader, constraint: Any) -> Dual:
    parts = [reader.affine(arg) for arg in constraint.args]
    alpha = flat(reader.data.value(constraint.alpha))
    cone = PowerCone(np.column_stack([alpha, 1 - alpha]))
    return _cone(reader, cone, parts, alpha.size), lambda y: -y.reshape(-1, 3).T


def _power_nd(reader: Reader, constraint: Any) -> Dual:
    bases, z = constraint.args
    alpha = dense(reader.data.value(constraint.alpha)).astype(float)
    alpha = np.atleast_2d(alpha if constraint.axis == 1 else alpha.T)
    parts = [_by_cone(reader, bases, constraint.axis), reader.affine(z)]
    cone = PowerCone(alpha / alpha.sum(axis=1, keepdims=True))
    return _cone(reader, cone, parts, z.size), lambda y: -y.reshape(z.size, -1).T


def _quadrature(reader: Reader, constraint: Any) -> Dual:
    """These cones are defined by CVXPY's approximation, and have no dual there either."""
    lead, rest = ApproxCone2Cone.CANON_METHODS[type(constraint)](constraint, constraint.args)
    for part in [lead, *rest]:
        impose(reader, part)
    return None


def constrain_leaf(reader: Reader, placement: Placement) -> None:
    """Impose a variable's attributes."""
    leaf, affine = placement.leaf, placement.affine()
    attributes = leaf.attributes
    lower: Any = -np.inf
    upper: Any = np.inf
    if attributes["bounds"]:
        cells = slice(None) if placement.cells is None else placement.cells
        lower, upper = (_bound(reader, end, leaf.shape)[cells] for end in attributes["bounds"])
    if attributes["nonneg"] or attributes["pos"]:
        lower = np.maximum(lower, 0.0)
    if attributes["nonpos"] or attributes["neg"]:
        upper = np.minimum(upper, 0.0)
    own = affine if placement.cells is None else affine.take(placement.cells)
    if np.count_nonzero(lower != -np.inf):
        reader.bound(own.shifted(-lower), 0.0, np.inf)
    if np.count_nonzero(upper != np.inf):
        reader.bound(own.shifted(-upper), -np.inf, 0.0)
    if attributes["boolean"] is not False:
        reader.bound(variable(placement.marked("boolean")), 0.0, 1.0)
    if leaf.size and (attributes["PSD"] or attributes["NSD"]):
        matrix = affine if attributes["PSD"] else -affine
        reader.emit(PSDCone(leaf.shape[-1]), svec(matrix, leaf.shape))


def _bound(reader: Reader, end: Any, shape: tuple[int, ...]) -> Vector:
    if isinstance(end, float):
        return np.full(prod(shape), end)
    value = reader.data.value(end) if isinstance(end, cp.Expression) else end
    return flat(np.broadcast_to(dense(value), shape))


RULES: dict[type, Callable[[Reader, Any], Dual]] = {
    Equality: _equality,
    Zero: _equality,
    Inequality: _inequality,
    NonPos: _inequality,
    NonNeg: _nonnegative,
    cp.FiniteSet: finite_set,
    PSD: _semidefinite,
    SOC: _second_order,
    RSOC: rotated_cones,
    ExpCone: _exponential,
    PowCone3D: _power_3d,
    PowCone3DApprox: _power_3d,
    PowConeND: _power_nd,
    RelEntrConeQuad: _quadrature,
    OpRelEntrConeQuad: _quadrature,
}
