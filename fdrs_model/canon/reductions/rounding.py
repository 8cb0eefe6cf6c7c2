"""Rows in one part of a complex equality that are only rounding beside the other part's.

The imaginary part of tr(AX) is such a row, for Hermitian X and a computed Hermitian A.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Zero

from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.evaluation import Evaluator, dense
from fdrs_model.linear.arrays import Mask
from fdrs_model.linear.precision import NEGLIGIBLE

PROBES = 2


class RoundingRows:
    def __init__(self, parts: list[Any]) -> None:
        found, rng = [survey(part) for part in parts], np.random.default_rng(0)
        leaves = [leaf for own in found for leaf in own.variables]
        self._parts, self._varies = parts, any(own.parameters for own in found)
        self._points = [{leaf.id: np.zeros(leaf.shape) for leaf in leaves}]
        self._points += [{leaf.id: _generic(leaf, rng) for leaf in leaves} for _ in range(PROBES)]
        self._rows = self._found()

    def trimmed(self) -> list[Any]:
        return [
            Zero(cp.multiply(1.0 - rows, part.expr), part.id) if rows.any() else part
            for part, rows in zip(self._parts, self._rows, strict=True)
        ]

    def hold(self) -> bool:
        """Whether the parameters' present values leave the same rows to be dropped."""
        return not self._varies or np.array_equal(self._found(), self._rows)

    def _found(self) -> Mask:
        """For each of the two parts."""
        probes = map(Evaluator, self._points)
        values = np.array([[dense(at.value(part.expr)) for part in self._parts] for at in probes])
        slopes, sizes = np.abs(values[1:] - values[0]).max(axis=0), np.abs(values)
        return (slopes < NEGLIGIBLE * slopes[::-1]) & (sizes[0] < NEGLIGIBLE * sizes.max(0)[::-1])


def _generic(leaf: Any, rng: np.random.Generator) -> Any:
    value = rng.standard_normal(leaf.shape)
    return value + np.swapaxes(value, -1, -2) if leaf.ndim > 1 and leaf.is_symmetric() else value
