"""The user's objective at a point, which every solve reports and audits."""

import cvxpy as cp
import numpy as np

from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, objective_at
from fdrs_model.canon.expressions.siblings import Siblings


class ObjectiveValue:
    def __init__(self, problem: cp.Problem) -> None:
        self._problem, self._root = problem, problem.objective.expr
        self._used = False
        self._siblings: Siblings | None = None  # found at the second point, as most have only one

    def __call__(self, at: Evaluator) -> float | None:
        """None unless it has a finite value that takes no solver to find."""
        if self._used and not at.masks and id(self._root) not in at.values:
            self._siblings = self._siblings or Siblings(self._root)
            try:
                self._siblings.evaluate(at)
            except (NoValue, np.linalg.LinAlgError):
                return None
        self._used = True
        return objective_at(self._problem, at)
