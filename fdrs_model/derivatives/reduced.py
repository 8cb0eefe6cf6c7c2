"""From the variables of a complex or geometric problem's reduction to the user's, and back."""

from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.canon.reductions.base import Reduction
from fdrs_model.canon.reductions.complex_parts import off_diagonal
from fdrs_model.parametric.stacks import Values, flattened
from fdrs_model.solving.reductions import reduced
from fdrs_model.solving.workspace import Workspace


class Reduced:
    """A real convex problem stands for itself. The parameters must hold values."""

    def __init__(self, problem: cp.Problem, gp: bool) -> None:
        reading = Workspace.of(problem).reading
        self.reduction: Reduction | None = (
            reduced(reading, gp) if gp or reading.is_complex else None
        )
        self.problem = problem if self.reduction is None else self.reduction.problem
        self._gp = gp

    def inward(self, point: dict[Any, Any]) -> dict[int, Any]:
        """One instance's values, by the id."""
        if (reduction := self.reduction) is None:
            return {leaf.id: value for leaf, value in point.items()}
        found: dict[int, Any] = {}
        for leaf, parts in reduction.variables.values():
            pairs = zip(parts, reduction.split(leaf, dense(point[leaf])), strict=True)
            found |= {part.id: value for part, value in pairs if part is not None}
        return found

    def point(self, inner: Values, count: int) -> Values:
        if self.reduction is None:
            return inner
        return {leaf: self._joined(leaf, parts, inner, count) for leaf, parts in self._pairs}

    @property
    def _pairs(self) -> list[tuple[Any, Any]]:
        assert self.reduction is not None
        return list(self.reduction.variables.values())

    def _joined(self, leaf: Any, parts: Any, inner: Values, count: int) -> Any:
        assert self.reduction is not None
        stacks = [
            [None] * count if own is None else inner.get(own, np.zeros((count, *own.shape)))
            for own in parts
        ]
        return np.array([self.reduction.joined(leaf, own) for own in zip(*stacks, strict=True)])

    def pushed(self, changes: Values, point: Values, count: int) -> Values:
        if not self._gp:
            return self.point(changes, count)
        return {leaf: point[leaf] * changes.get(own, 0.0) for leaf, (own,) in self._pairs}

    def pulled(self, gradients: Values, point: Values) -> Values:
        if self.reduction is None:
            return gradients
        found: Values = {}
        for leaf, parts in ((leaf, parts) for leaf, parts in self._pairs if leaf in gradients):
            own = gradients[leaf]
            each = [own * point[leaf]] if self._gp else [own.real, own.imag]
            if not self._gp and parts[1] is not None and parts[1].shape != leaf.shape:
                upper, lower = off_diagonal(leaf.shape)
                each[1] = flattened(own.imag)[:, upper] - flattened(own.imag)[:, lower]
            found |= {part: g for part, g in zip(parts, each, strict=True) if part is not None}
        return found
