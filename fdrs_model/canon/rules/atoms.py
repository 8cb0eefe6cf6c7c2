"""One rule for each atom that has a function in our library."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power as PowerAtom
from cvxpy.atoms.elementwise.power import PowerApprox
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.quad_form import QuadForm as QuadFormAtom

from fdrs_model.canon.affine.atoms import broadcast, reduction_targets, squarable
from fdrs_model.canon.affine.missing import missing_rows, without_rows
from fdrs_model.canon.affine.pieces import Affine, side_by_side
from fdrs_model.canon.affine.products import multiplied
from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import BadData, require_finite
from fdrs_model.canon.expressions.contents import HUBER
from fdrs_model.canon.expressions.curvature import CONCAVE, CONVEX, NotConvex
from fdrs_model.canon.expressions.evaluation import is_signed
from fdrs_model.canon.expressions.novelties import SCALED_HUBER
from fdrs_model.canon.rules import piecewise_atoms, spectral_atoms
from fdrs_model.canon.rules.exponents import unnested
from fdrs_model.canon.rules.objective import Costs, Make, TermRule
from fdrs_model.dsl.custom import CustomAtom
from fdrs_model.functions.base import Function
from fdrs_model.functions.custom import adapted
from fdrs_model.functions.exponential import Entropy, Exp, Logistic, NegLog
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Norm2, SumLargest
from fdrs_model.functions.piecewise import two_slopes
from fdrs_model.functions.power import Power
from fdrs_model.functions.quadratic import Huber, QuadForm, Square
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.linear.arrays import Vector

LONG_MAXIMUM = 60  # entries, beyond which a maximum of affine rows is quicker with a threshold


def grouped(reader: Reader, node: Any) -> Affine:
    """A reduction's argument, with the entries of each result next to each other."""
    argument = reader.affine(node.args[0])
    if node.size == 1:
        return argument
    return argument.take(np.argsort(reduction_targets(node), kind="stable"))


def _elementwise(make: Make, sign: int, limited: bool = False, shift: float = 0.0) -> TermRule:
    def rule(costs: Costs, node: Any, weight: Vector) -> bool:
        costs.require_sign(node, weight, sign)
        argument = costs.reader.affine(node.args[0]).shifted(shift)
        return costs.add_weighted(make, argument, sign * weight, limited)

    return rule


def _by_groups(make: Callable[[Any, Vector, int], Function], sign: int = 1) -> TermRule:
    def rule(costs: Costs, node: Any, weight: Vector) -> bool:
        costs.require_sign(node, weight, sign)
        argument = grouped(costs.reader, node)
        size = argument.size // node.size
        if not size:
            return True
        argument = argument if sign > 0 else -argument
        return costs.add_weighted(lambda w: make(node, w, size), argument, sign * weight)

    return rule


def _spread(node: Any, weight: Vector) -> Vector:
    return weight.repeat(node.args[0].size) if weight.size == 1 else weight[reduction_targets(node)]


def _absolute(costs: Costs, node: Any, weight: Vector) -> bool:
    costs.require_sign(node, weight, 1)
    weight = weight if isinstance(node, cp.abs) else _spread(node, weight)
    inner = node.args[0]
    # The sign is asked last: for an affine argument it takes a pass over the data.
    if _is_atom(inner) and (inner.is_nonneg() or inner.is_nonpos()):
        costs.add(inner, weight if inner.is_nonneg() else -weight)
        return True
    return costs.add_weighted(lambda w: two_slopes(-w, w), costs.reader.affine(inner), weight)


def _is_atom(node: Any) -> bool:
    """Whether it is one of our functions, perhaps negated or reshaped."""
    while isinstance(node, NegExpression | cp.reshape):
        node = node.args[0]
    return type(node) in RULES


def _hinged(node: Any) -> tuple[Any, float] | None:
    """(r, s) if the expression is ±pos(s · r)."""
    inner = node.args[0] if isinstance(node, NegExpression) else node
    if isinstance(inner, cp.maximum | cp.minimum) and len(inner.args) == 2:
        for zero, other in (inner.args, inner.args[::-1]):
            if isinstance(zero, cp.Constant) and zero.is_zero() and other.shape == inner.shape:
                return other, 1.0 if isinstance(inner, cp.maximum) else -1.0
    return None


def _squares(costs: Costs, inner: Any, weight: Vector, width: float = np.inf) -> bool:
    """Add Σ weight · huber(inner, width), which for an infinite width is a sum of squares."""
    reader, lower = costs.reader, -width
    if isinstance(inner, Pnorm) and inner.p == 2 and width == np.inf and not is_constant(inner):
        reader.check()
        return _squares(costs, inner.args[0], _spread(inner, weight))
    if isinstance(inner, cp.abs):
        reader.check()
        return _squares(costs, inner.args[0], weight, width)
    if (hinge := _hinged(inner)) is not None:
        argument, lower = reader.affine(hinge[0]).scaled(hinge[1]), 0.0
    else:
        argument = reader.affine(inner)
    if lower == -np.inf:
        return costs.add_weighted(Square, argument, 2 * weight)
    return costs.add_weighted(
        lambda w: Huber(w, np.full(w.size, lower), np.full(w.size, width)),
        argument,
        2 * weight,
    )


def denominator(reader: Reader, node: Any) -> float:
    value = reader.data.scalar(node.args[1])
    if value <= 0:
        raise BadData("a denominator that is not positive")
    squarable(1 / value)
    return value


def _quad_over_lin(costs: Costs, node: Any, weight: Vector) -> bool:
    if not is_constant(node.args[1]):
        return False
    costs.require_sign(node, weight, 1)
    return _squares(costs, node.args[0], _spread(node, weight) / denominator(costs.reader, node))


def _huber(costs: Costs, node: Any, weight: Vector) -> bool:
    costs.require_sign(node, weight, 1)
    return _squares(costs, node.args[0], weight, costs.reader.data.scalar(node.M))


def _scaled_huber(costs: Costs, node: Any, weight: Vector) -> bool:
    """t · huber(x / t, M) is huber(x, M t) / t."""
    if not is_constant(node.args[1]):
        return False
    costs.require_sign(node, weight, 1)
    scale, width = denominator(costs.reader, node), costs.reader.data.scalar(node.M)
    return _squares(costs, node.args[0], weight / scale, width * scale)


def _power(costs: Costs, node: Any, weight: Vector) -> bool:
    if not isinstance(node.p, cp.Constant):
        return False
    exponent, inner = float(node.p.value), node.args[0]
    if exponent == 1:
        costs.add(inner, weight)
        return True
    sign = -1 if 0 < exponent < 1 else 1
    costs.require_sign(node, weight, sign)
    if exponent == 2:
        return _squares(costs, inner, weight)
    signed = is_signed(node)
    if isinstance(inner, cp.abs) and exponent > 1:
        costs.reader.check()
        inner, signed = inner.args[0], True
    argument = costs.reader.affine(inner)
    return costs.add_weighted(
        lambda w: Power(w, exponent, signed), argument, sign * weight, not signed
    )


def _quad_form(costs: Costs, node: Any, weight: Vector) -> bool:
    reader, scale = costs.reader, float(weight[0])
    form = reader.data.symmetric(reader.data.value(node.args[1]))
    if form.sign is None or form.sign * scale < 0:
        raise NotConvex(reader.curvature.complaint(node, CONVEX if scale >= 0 else CONCAVE))
    argument = reader.affine(node.args[0])
    if form.sign * scale == 0:
        return True
    squarable(scale * form.diagonal)
    if form.is_diagonal:
        costs.add_term(Square(np.maximum(2 * scale * form.diagonal, 0.0)), argument)
    elif costs.role != "prox" and costs.keeps_forms and _is_plain_and_distinct(argument):
        costs.add_term(QuadForm(form.matrix, 2 * scale), argument)
    else:
        rooted = multiplied(reader, form.root, argument)
        costs.add_term(Square(np.full(rooted.size, 2 * abs(scale))), rooted)
    return True


def _is_plain_and_distinct(argument: Affine) -> bool:
    if not argument.is_plain:
        return False
    entries = argument.pieces[0].outermost
    return bool(entries.values.all() and np.diff(np.sort(entries.columns)).all())


def _relative_entropy(costs: Costs, node: Any, weight: Vector) -> bool:
    costs.require_sign(node, weight, 1)
    x, y = (broadcast(costs.reader, arg, node.shape) for arg in node.args)
    if costs.reader.data.has_missing:
        idle = (weight == 0) & (missing_rows(x) | missing_rows(y))
        x, y = (without_rows(side, idle).shifted(1.0 * idle) for side in (x, y))
    require_finite(x.offset + y.offset)
    if isinstance(node, cp.kl_div):
        costs.add_linear(y - x, weight)
    if not y.pieces and y.offset.min() > 0:
        return costs.add_weighted(Entropy, x.scaled(1 / y.offset), weight * y.offset, limited=True)
    if not x.pieces and x.offset.min() >= 0:
        scales = 1 / np.where(x.offset > 0, x.offset, 1.0)
        return costs.add_weighted(NegLog, y.scaled(scales), weight * x.offset, limited=True)
    return costs.add_weighted(
        RelativeEntropy, side_by_side([x, y], node.size), weight, limited=True
    )


def _log_sum_exp(costs: Costs, node: Any, weight: Vector) -> bool:
    return _by_groups(lambda _, w, size: LogSumExp(w, size))(costs, unnested(node), weight)


def _pnorm(costs: Costs, node: Any, weight: Vector) -> bool:
    return node.p == 2 and _by_groups(lambda _, w, size: Norm2(w, size))(costs, node, weight)


def _largest(absolute: bool, sign: int = 1) -> TermRule:
    def rule(costs: Costs, node: Any, weight: Vector) -> bool:
        inner = node.args[0]
        if isinstance(node, cp.max) and isinstance(inner, cp.abs) and inner.args[0].is_affine():
            return _largest(absolute=True)(costs, node.copy(inner.args), weight)
        size = inner.size // node.size
        count = float(min(getattr(node, "k", 1), size))
        whole = _by_groups(lambda _, w, size: SumLargest(w, size, count, absolute), sign)
        if size <= LONG_MAXIMUM or costs.role or not costs.keeps_forms or not weight.all():
            return whole(costs, node, weight)
        costs.require_sign(node, weight, sign)
        argument = grouped(costs.reader, node).scaled(float(sign))
        if argument.is_plain:
            return whole(costs, node, weight)
        _by_threshold(costs, argument, sign * weight, count, absolute)
        return True

    return rule


def _by_threshold(
    costs: Costs, argument: Affine, weight: Vector, count: float, absolute: bool
) -> None:
    """The least over t of count · t + Σ pos(r − t), whose rows the polish can tell apart.

    `absolute` is for a count of one alone.
    """
    require_finite(argument.offset)
    threshold, size = costs.reader.auxiliary(weight.size), argument.size // weight.size
    costs.add_linear(threshold, count * weight)
    spread = threshold.take(np.repeat(np.arange(weight.size), size))
    if count != 1:
        costs.add_term(
            two_slopes(np.zeros(argument.size), np.repeat(weight, size)), argument - spread
        )
        return
    for side in (argument, -argument)[: 1 + absolute]:
        costs.reader.bound(side - spread, -np.inf, 0.0)


def _custom(costs: Costs, node: Any, weight: Vector) -> bool:
    costs.require_sign(node, weight, 1)
    argument, shape = costs.reader.affine(node.args[0]), node.args[0].shape
    return costs.add_weighted(
        lambda w: adapted(node.function, shape, float(w[0])), argument, weight
    )


RULES: dict[type, TermRule] = {
    cp.abs: _absolute,
    cp.norm1: _absolute,
    cp.maximum: piecewise_atoms.extremum,
    cp.minimum: piecewise_atoms.extremum,
    cp.quad_over_lin: _quad_over_lin,
    QuadFormAtom: _quad_form,
    HUBER: _huber,
    SCALED_HUBER: _scaled_huber,
    PowerAtom: _power,
    PowerApprox: _power,
    cp.logistic: _elementwise(Logistic, 1),
    cp.exp: _elementwise(Exp, 1),
    cp.entr: _elementwise(Entropy, -1, limited=True),
    cp.log: _elementwise(NegLog, -1, limited=True),
    cp.log1p: _elementwise(NegLog, -1, limited=True, shift=1.0),
    cp.kl_div: _relative_entropy,
    cp.rel_entr: _relative_entropy,
    cp.log_sum_exp: _log_sum_exp,
    Pnorm: _pnorm,
    PnormApprox: _pnorm,
    cp.norm_inf: _largest(absolute=True),
    cp.max: _largest(absolute=False),
    cp.min: _largest(absolute=False, sign=-1),
    cp.sum_largest: _largest(absolute=False),
    **spectral_atoms.RULES,
    CustomAtom: _custom,
}
