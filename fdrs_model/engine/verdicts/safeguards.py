"""The parts of the stopping test that few programs need, written once for both engines."""

from dataclasses import replace
from functools import cached_property

from fdrs_model.engine.verdicts.foresight import DISTRUST
from fdrs_model.engine.verdicts.moments import Moments
from fdrs_model.engine.verdicts.runaway import allowed_violation, cone_violation
from fdrs_model.engine.verdicts.trial import Test, Trial


class Safeguards:
    def __init__(self, judge: Test) -> None:
        self._judge, self._program = judge, judge.program

    @cached_property
    def _moments(self) -> Moments:
        return Moments(self._program)

    @cached_property
    def _allowed_violation(self) -> float:
        return allowed_violation(self._judge.scales, self._judge.settings.tolerance)

    def applied(self, trial: Trial) -> Trial:
        program, judge = self._program, self._judge
        if not program.has_objective:  # no multiplier prices a violation, so rows are held tighter
            violation = cone_violation(judge.scales, trial) if trial.primal else 0.0
            beyond = violation / self._allowed_violation if violation else 0.0
            return replace(trial, primal=DISTRUST * max(trial.primal, beyond))
        if (hidden := self._moments.hidden_gap(trial)) > trial.gap:
            return replace(trial, gap=hidden)
        return trial
