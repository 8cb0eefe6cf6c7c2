"""One atom, alone, as a new variable and the cones that bound it."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMean, GeoMeanApprox
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Inequality
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from fdrs_model.canon.affine.atoms import broadcast, reduction_targets
from fdrs_model.canon.affine.missing import missing_rows
from fdrs_model.canon.affine.pieces import Affine, side_by_side, stacked
from fdrs_model.canon.affine.products import multiplied
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import require_finite
from fdrs_model.canon.expressions.copies import with_arguments
from fdrs_model.canon.expressions.curvature import NotConvex
from fdrs_model.canon.expressions.evaluation import is_signed
from fdrs_model.canon.expressions.naming import atom_name, describe
from fdrs_model.canon.expressions.novelties import SCALED_HUBER
from fdrs_model.canon.rules.atoms import denominator, grouped
from fdrs_model.canon.rules.constraints import impose
from fdrs_model.canon.rules.exponents import unnested
from fdrs_model.canon.rules.perspective import perspective
from fdrs_model.canon.rules.symmetry import require_symmetric
from fdrs_model.dsl.custom import CustomAtom
from fdrs_model.functions.custom import adapted
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone

# CVXPY approximates these by towers of second-order cones; we have the power cone itself.
EXACT = {PowerApprox: Power, PnormApprox: Pnorm, GeoMeanApprox: GeoMean}
# The argument that is held symmetric, which CVXPY's own rule would do to the last bit.
SYMMETRIC = {cp.lambda_max: 0, cp.von_neumann_entr: 0, MatrixFrac: 1}


def lower(reader: Reader, node: Any) -> Affine:
    source = reader.fragment.source
    if type(node) not in source.lowered:
        source.lowered += (type(node),)
    by_entry = isinstance(node, Elementwise) or type(node) is SCALED_HUBER
    if by_entry and (patched := _around_missing(reader, node)) is not None:
        return patched
    own = OWN_RULES.get(type(node))
    result = own(reader, node) if own else None
    return _by_cvxpy(reader, node) if result is None else result


def _around_missing(reader: Reader, node: Any) -> Affine | None:
    """An atom that acts entry by entry passes a NaN on, for a mask further out to drop."""
    for arg in node.args:
        reader.affine(arg)
    if not reader.data.has_missing:
        return None
    args = [broadcast(reader, arg, node.shape) for arg in node.args]
    missing = np.any([missing_rows(arg) for arg in args], axis=0)
    if not missing.any():
        return None
    kept = np.flatnonzero(~missing)
    if not kept.size:
        return Affine((), np.full(node.size, np.nan))
    leaves = [cp.Variable(kept.size) for _ in args]
    for leaf, arg in zip(leaves, args, strict=True):
        reader.bind(leaf, arg.take(kept))
    rest = with_arguments(node, leaves)
    rest._shape = kept.shape
    return lower(reader, rest).moved(kept, node.size).shifted(np.where(missing, np.nan, 0.0))


def _by_cvxpy(reader: Reader, node: Any) -> Affine:
    kind = type(node)
    if kind is not GeoMeanApprox or all(node.w):
        kind = EXACT.get(kind, kind)
    if kind not in CANON_METHODS:
        raise cp.SolverError(
            f"FDRS has no rule for the atom {atom_name(type(node))} in {describe(node)}."
        )
    symmetric = next((k for kinds, k in SYMMETRIC.items() if isinstance(node, kinds)), None)
    args = [_stand_in(reader, arg, k == symmetric) for k, arg in enumerate(node.args)]
    bound, constraints = CANON_METHODS[kind](_restated(node, args), args)
    for constraint in constraints:
        impose(reader, constraint)
    _keep_domain(reader, node)
    return reader.affine(bound)


def _restated(node: Any, args: list[Any]) -> Any:
    """The atom as CVXPY's rule needs it to give the value that the atom has."""
    if isinstance(node, Power):  # else the exponent is rounded to a fraction
        return Power(args[0], node.p)
    if isinstance(node, cp.sum_largest):  # a count beyond the entries would be unbounded
        count = min(node.k, args[0].size // node.size)
        return cp.sum_largest(args[0], count, node.axis, node.keepdims)
    if isinstance(node, cp.lambda_sum_largest):
        return cp.lambda_sum_largest(args[0], min(node.k, args[0].shape[-1]))
    return with_arguments(node, args)  # some rules would look at the values that variables hold


def _stand_in(reader: Reader, arg: Any, symmetric: bool) -> Any:
    """A fresh leaf for an argument: some of CVXPY's rules fail on leaves that hold values."""
    if arg.is_constant():
        value = reader.data.value(arg)
        require_finite(value)
        return cp.Constant(value)
    leaf = cp.Variable(arg.shape, symmetric=symmetric)
    affine = reader.affine(arg)
    require_finite(affine.offset)
    reader.refuse_missing(affine)
    if symmetric and not arg.is_symmetric():
        require_symmetric(reader, affine, arg.shape)
    reader.bind(leaf, affine)
    return leaf


def _keep_domain(reader: Reader, node: Any) -> None:
    if isinstance(node, Power) and is_signed(node):
        return
    for constraint in node._domain():
        if isinstance(constraint, Inequality) and not constraint.expr.is_constant():
            slack = -reader.affine(constraint.expr)
            reader.keep_nonnegative(slack)
            if isinstance(node, Power) and node.p.value > 1 and not slack.is_plain:
                reader.bound(slack, 0.0, np.inf)  # the cone itself allows either sign


def _above_squares(reader: Reader, argument: Affine, count: int) -> Affine:
    """Variables above the sums of squares of `count` groups."""
    require_finite(argument.offset)
    heights = reader.auxiliary(count)
    if not argument.size:
        return Affine((), np.zeros(count))
    reader.emit(Paraboloid(1 + argument.size // count), side_by_side([heights, argument], count))
    return heights


def _power(reader: Reader, node: Any) -> Affine | None:
    if node.p.value == 1:
        return reader.affine(node.args[0])
    return (
        _above_squares(reader, reader.affine(node.args[0]), node.size)
        if node.p.value == 2
        else None
    )


def _pnorm(reader: Reader, node: Any) -> Affine | None:
    if node.p != 2:
        return None
    if not node.args[0].size:
        return Affine((), np.zeros(node.size))
    rows, lengths = grouped(reader, node), reader.auxiliary(node.size)
    require_finite(rows.offset)
    cone = SecondOrderCone(1 + rows.size // node.size)
    reader.emit(cone, side_by_side([lengths, rows], node.size))
    return lengths


def _log_sum_exp(reader: Reader, node: Any) -> Affine:
    """log Σ exp(x) ≤ t is Σ u ≤ 1 with exp(x − t) ≤ u."""
    node = unnested(node)
    if not node.args[0].size:
        return _by_cvxpy(reader, node)
    exponents, groups = reader.affine(node.args[0]), reduction_targets(node)
    require_finite(exponents.offset)
    levels, shares = reader.auxiliary(node.size), reader.auxiliary(groups.size)
    rows = [exponents - levels.take(groups), Affine((), np.ones(groups.size)), shares]
    reader.emit(ExponentialCone(), side_by_side(rows, groups.size))
    reader.bound(shares.moved(groups, node.size), -np.inf, 1.0)
    return levels


def _quad_over_lin(reader: Reader, node: Any) -> Affine | None:
    if not node.args[1].is_constant():
        return None
    return _above_squares(reader, grouped(reader, node), node.size).scaled(
        1 / denominator(reader, node)
    )


def _scaled_huber(reader: Reader, node: Any) -> Affine:
    """The least of q² / t + 2M(above + below), where x = q + above − below."""
    if is_constant(node.args[1]):
        denominator(reader, node)  # refuses a scale that is not positive
    x, t = (broadcast(reader, arg, node.shape) for arg in node.args)
    reader.keep_nonnegative(reader.affine(node.args[1]))
    height, above, below = (reader.auxiliary(node.size) for _ in range(3))
    reader.bound(stacked([above, below]), 0.0, np.inf)
    rows = side_by_side([height + t, height - t, (x - above + below).scaled(2.0)], node.size)
    require_finite(rows.offset)
    reader.emit(SecondOrderCone(3), rows)
    return height + (above + below).scaled(2 * reader.data.scalar(node.M))


def _quad_form(reader: Reader, node: Any) -> Affine:
    form = reader.data.symmetric(reader.data.value(node.args[1]))
    if not form.sign:
        return Affine((), np.zeros(1))
    rooted = multiplied(reader, form.root, reader.affine(node.args[0]))
    return _above_squares(reader, rooted, 1).scaled(float(form.sign))


def _custom(reader: Reader, node: Any) -> Affine:
    argument, height = reader.affine(node.args[0]), reader.auxiliary(1)
    function = adapted(node.function, node.args[0].shape, 1.0)
    reader.emit(Epigraph(function, 1 + argument.size), stacked([height, argument]))
    return height


def _indicator(reader: Reader, node: Any) -> Affine:
    for constraint in node.args:
        if not constraint.is_dcp():
            raise NotConvex(f"the constraint {describe(constraint)} is not convex")
        impose(reader, constraint)
    return Affine((), np.zeros(1))


def _partial_problem(reader: Reader, node: Any) -> Affine:
    for constraint in node.args[0].constraints:
        impose(reader, constraint)
    return reader.affine(node.args[0].objective.expr)


OWN_RULES: dict[type, Callable[[Reader, Any], Affine | None]] = {
    Power: _power,
    PowerApprox: _power,
    Pnorm: _pnorm,
    PnormApprox: _pnorm,
    cp.log_sum_exp: _log_sum_exp,
    cp.perspective: perspective,
    cp.quad_over_lin: _quad_over_lin,
    QuadForm: _quad_form,
    SCALED_HUBER: _scaled_huber,
    CustomAtom: _custom,
    indicator: _indicator,
    PartialProblem: _partial_problem,
}
