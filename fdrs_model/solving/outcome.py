"""From the finding on a Program to the answer to its Model."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.engine.monitor import INFEASIBLE, NEARLY, OPTIMAL
from fdrs_model.engine.verdicts.crossings import allowed_crossing
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.planning.model import Answer
from fdrs_model.planning.rewrites.simplify import Simplified
from fdrs_model.solving.solver import UNBOUNDED, Finding

INACCURATE, LIMIT = "optimal_inaccurate", "user_limit"


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    reason: str | None  # which limit stopped it
    answer: Answer | None
    objective: float
    trial: Trial | None

    @property
    def errors(self) -> tuple[float, float, float]:
        trial = self.trial
        return (np.nan, np.nan, np.nan) if trial is None else (trial.primal, trial.dual, trial.gap)


def conclude(simplified: Simplified, found: Finding) -> Outcome:
    program, trial, point = simplified.program, found.trial, found.trial.point
    for crossing in simplified.crossings:
        bounds, crossed, judge = crossing.bounds, crossing.bounds.crossed, found.judge
        met, excess = bounds.box.lower[crossed], (bounds.lower - bounds.upper)[crossed]
        misses = excess / allowed_crossing(judge.scales, judge.settings, trial, crossing.rows, met)
        if not misses.max() <= 1:
            proof = crossing.certificate(crossed[misses.argmax()])
            return Outcome(INFEASIBLE, None, proof, np.inf, None)
    if found.verdict == UNBOUNDED:
        return Outcome(UNBOUNDED, None, None, -np.inf, None)
    if found.certificate is not None:
        answer = simplified.restore(Answer(np.zeros(program.size), found.certificate, True))
        return Outcome(INFEASIBLE, None, answer, np.inf, None)
    duals = dict(zip(program.proximal, point.duals, strict=True))
    points = dict(zip(program.proximal, point.points, strict=True))
    answer = simplified.restore(Answer(point.x, duals, points=points))
    if found.verdict == OPTIMAL:
        return Outcome(OPTIMAL, None, answer, trial.objective, trial)
    nearly = trial.error <= NEARLY and found.reason not in ("callback", "interrupt")
    return Outcome(INACCURATE if nearly else LIMIT, found.reason, answer, trial.objective, trial)
