"""One rule for each atom of eigenvalues or singular values."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from fdrs_model.canon.affine.variables import svec
from fdrs_model.canon.rules.objective import Costs, TermRule
from fdrs_model.canon.rules.symmetry import require_symmetric
from fdrs_model.functions.base import Function
from fdrs_model.functions.spectral import LambdaMax, NegLogDet, NuclearNorm, SpectralNorm
from fdrs_model.linear.arrays import Vector


def _singular_values(kind: Callable[[Vector, int, int], Function]) -> TermRule:
    def rule(costs: Costs, node: Any, weight: Vector) -> bool:
        costs.require_sign(node, weight, 1)
        shape = node.args[0].shape
        if len(shape) != 2:
            return False
        return costs.add_weighted(
            lambda w: kind(w, *shape), costs.reader.affine(node.args[0]), weight
        )

    return rule


def _log_det(costs: Costs, node: Any, weight: Vector) -> bool:
    costs.require_sign(node, weight, -1)
    shape = node.args[0].shape
    if not weight.all():
        return False
    argument = svec(costs.reader.affine(node.args[0]), shape)
    return costs.add_weighted(lambda w: NegLogDet(w, shape[0]), argument, -weight)


def _eigenvalues(costs: Costs, node: Any, weight: Vector) -> bool:
    costs.require_sign(node, weight, 1)
    matrix, shape = costs.reader.affine(node.args[0]), node.args[0].shape
    if not node.args[0].is_symmetric():
        require_symmetric(costs.reader, matrix, shape)
    count = float(min(getattr(node, "k", 1), shape[-1]))
    return costs.add_weighted(lambda w: LambdaMax(w, shape[-1], count), svec(matrix, shape), weight)


RULES: dict[type, TermRule] = {
    cp.normNuc: _singular_values(NuclearNorm),
    cp.sigma_max: _singular_values(SpectralNorm),
    cp.log_det: _log_det,
    cp.lambda_max: _eigenvalues,
    cp.lambda_sum_largest: _eigenvalues,
}
