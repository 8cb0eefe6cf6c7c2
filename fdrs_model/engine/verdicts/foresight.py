"""A reason for first-order steps to go on from a point that passes: they are still moving.

The stopping test prices violations by the duals, and takes |x| for the distance to the solution. In
an ill-posed model both keep growing long after the residuals look small. It can only delay a pass.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.arrays import TINY, Vector

DUAL_FORESIGHT = 20.0  # how many times their recent change the duals may still have to go
PRIMAL_FORESIGHT = 100.0  # how many times its last move x may still have to go
REMEMBERED = 3  # checks
SETTLED = 1e-3  # the relative change of the duals, over those checks, up to which we trust them
DISTRUST = 100.0  # how much more tightly rows are held while the duals are still moving


class Foresight:
    def __init__(self, program: Program) -> None:
        self._flat = program.ridge == 0
        self._recent: deque[dict[int, Vector]] = deque(maxlen=REMEMBERED)  # their duals
        self._limited = [k for k, term in enumerate(program.proximal) if not term.function.finite]
        self._x: Vector | float = 0.0

    def forget(self) -> None:
        """The points that it holds, which are of no use once a finish has taken over."""
        self._recent.clear()
        self._x = 0.0

    def applied(self, trial: Trial, violations: list[Vector | None]) -> Trial:
        point, earlier = trial.point, list(self._recent)
        self._recent.append({k: point.duals[k] for k in self._limited})
        priced = drift = 0.0
        for k, (dual, violation) in enumerate(zip(point.duals, violations, strict=True)):
            if violation is not None:
                priced += float(np.abs(dual) @ violation)
                changes = [dual - old[k] for old in earlier] or [dual]
                drift += max(float(np.abs(change) @ violation) for change in changes)
        move, self._x = point.x - self._x, point.x
        descent = max(-float((trial.residual * self._flat) @ move), 0.0)
        ahead = (DUAL_FORESIGHT * drift + PRIMAL_FORESIGHT * descent) / trial.allowed
        distrust = min(max(drift / (SETTLED * priced + TINY), 1.0), DISTRUST)
        gap = trial.gap + ahead
        return replace(trial, primal=distrust * trial.primal, gap=gap if gap == gap else np.inf)
