"""What is wrong with a point, its duals or a certificate, measured on the natural model."""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from tests.generator.reference import optimal_value
from tests.generator.writer import dense

ACCURACY = 2e-4  # of values and rows in the model's natural units, at the default tolerances
DUAL_ACCURACY = 2e-3
ROUNDINGS = 4  # last places of its level, by which rounding may move each entry and its data


def _rounding(ours):
    """What a sum over all entries, with coefficients near 1, loses on their levels."""
    pairs = zip(ours.variables, ours.levels, strict=True)
    squares = sum(np.sum(np.broadcast_to(np.spacing(level), v.shape) ** 2) for v, level in pairs)
    return ROUNDINGS * np.sqrt(squares)


def take_point(natural, ours):
    leaves = zip(natural.variables, ours.variables, ours.variable_units, ours.levels, strict=True)
    for leaf, own, unit, level in leaves:
        leaf.save_value(unit * dense(own.value) - level)


def row_fault(natural, ours):
    for k, row in enumerate(natural.problem.constraints + ours.fed_back):
        # A row that is a small difference of large terms is held to a share of those.
        sizes = [np.abs(dense(part.value)).max() for part in row.args + row.variables()]
        if not np.max(row.residual) <= ACCURACY * (1 + max(sizes)) + _rounding(ours):
            return f"constraint {k} is violated by {np.max(row.residual):.3g}"
    return None


def value_fault(natural, ours, best):
    allowed = ACCURACY * (1 + abs(best)) + _rounding(ours)
    if not abs((value := ours.problem.value / ours.objective_unit) - best) <= allowed:
        return f"the value is {value:.7g}, and the best is {best:.7g}"
    reached = best if natural.transformed else natural.problem.objective.value
    if not abs(reached - best) <= allowed:
        return f"the point's objective is {reached:.7g}, and the best is {best:.7g}"
    return None


def dual_fault(natural, ours, best):
    if ours.fed_back or not _has_plain_rows(natural):
        return None
    objective, duals = natural.problem.objective, _natural_duals(ours)
    for row, dual in zip(natural.problem.constraints, duals, strict=True):
        if isinstance(row, Inequality) and np.min(dual) < -ACCURACY:
            return f"a dual is {np.min(dual):.3g}"
    sign = 1 if isinstance(objective, cp.Minimize) else -1
    near = [cp.abs(v - v.value) <= 1 for v in natural.variables]
    bound = _least_lagrangian(natural, sign * objective.expr, duals, near)
    if not bound >= sign * best - DUAL_ACCURACY * (1 + abs(best)):
        return f"the duals prove only {bound:.7g} of {sign * best:.7g}"
    return None


def certificate_fault(natural, ours):
    if natural.transformed or not _has_plain_rows(natural):  # a transform's rows have no duals
        return None
    duals = _natural_duals(ours)
    size = max(np.abs(dual).max() for dual in duals)
    near = [cp.abs(v) <= 100 for v in natural.variables]
    domains = 0 * natural.problem.objective.expr  # an atom of no weight keeps its domain
    if not size or not _least_lagrangian(natural, domains, [y / size for y in duals], near) > 1e-6:
        return "the certificate proves nothing"
    return None


def _has_plain_rows(natural):
    rows = natural.problem.constraints
    return bool(rows) and all(isinstance(row, Equality | Inequality) for row in rows)


def _natural_duals(ours):
    pairs = zip(ours.problem.constraints, ours.row_units, strict=True)
    return [np.real(row.dual_value) * unit / ours.objective_unit for row, unit in pairs]


def _least_lagrangian(natural, cost, duals, near):
    """The least of cost + Σ ⟨dual, row⟩. A dual a hair off would make it −∞ on the whole space."""
    for row, dual in zip(natural.problem.constraints, duals, strict=True):
        dual = dual if isinstance(row, Equality) else np.maximum(dual, 0)
        cost = cost + cp.sum(cp.multiply(dual, row.expr))
    least = optimal_value(cp.Problem(cp.Minimize(cost), near))
    return np.inf if least is None else least
