"""The point of one check in the user's terms, worked out only if a callback asks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.expressions.constants import require_values
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.expressions.novelties import resting_value
from fdrs_model.linear.arrays import Vector
from fdrs_model.solving.workspace import Workspace


@dataclass(eq=False)
class Iterate:
    problem: cp.Problem
    ways_back: tuple[Callable[[Any], Any], ...]
    origin: Vector | None  # of a recentred program
    x: Vector | None  # None before a search has found a whole point

    @cached_property
    def _point(self) -> dict[int, Any]:
        assert self.x is not None
        point: Any = self.x.copy() if self.origin is None else self.origin + self.x
        for way_back in self.ways_back:
            point = way_back(point)
        # A step of a bisection may leave a variable out.
        return {
            leaf.id: point[leaf.id] if leaf.id in point else resting_value(leaf)
            for leaf in Workspace.of(self.problem).reading.variables
        }

    @np.errstate(all="ignore")  # the point need not be in every domain yet
    def value(self, expression: Any) -> Any:
        if not isinstance(expression, cp.Expression):
            raise TypeError(
                "check.value takes a variable or an expression, and got a "
                f"{type(expression).__name__}."
            )
        if self.x is None:
            return None
        found = survey(expression)
        require_values(found.parameters)
        for leaf in found.variables:
            if leaf.id not in self._point:
                raise ValueError(f"{describe(leaf)} is not a variable of the problem being solved.")
        try:
            return np.array(dense(Evaluator(self._point).value(expression)))[()]
        except NoValue:
            raise ValueError(
                f"check.value cannot evaluate {describe(expression)}, which needs a solve or "
                "remote data. Ask for its variables instead."
            ) from None
