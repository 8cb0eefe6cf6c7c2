"""The driver: it runs a stage, tests its points, and says when and why to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdrs_model.engine.budget import Budget, Check, Stop
from fdrs_model.engine.progress import Progress
from fdrs_model.engine.stage import Advance, Ending, Finishing, Stage
from fdrs_model.engine.verdicts.certificates import infeasibility, search_cost
from fdrs_model.engine.verdicts.rays import ray_among
from fdrs_model.engine.verdicts.safeguards import Safeguards
from fdrs_model.engine.verdicts.trial import Test, Trial
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.precision import Breakdown
from fdrs_model.linear.prices import price

OPTIMAL, INFEASIBLE, DESCENDING = "optimal", "infeasible", "descending"
CUT_OFF = "cut off"  # the objective is proved to be no less than the caller wanted to know
NEARLY = 100.0  # an error up to this many tolerances is reported as inaccurate
FIRST_CHECK = 10
SPACING, CHECK = 1.5, price(calls=60)  # the latter is what a test costs beside its products
SEARCH_SPACING = 1.7  # times the iterations at the last search for a certificate, which is dear
SEARCHES = 30  # a finish that costs less than so many is left to find the certificate itself
TRIAL = 0.15  # of the work of its rival, which a stage gets to show its rate
PATIENCE = 1.5  # times that work, after which it gives way whatever its rate promises
UNHEEDED = price(calls=2e4)  # the most work between two looks at the clock and at Ctrl-C
SPARE_WORK = price(calls=4000)  # what a passed solve may spend on more digits
SPARE_DIGITS = 1e-4  # how far below the tolerance it then aims
SPARE_STEPS = 4  # of the finish, at most
CHEAP = price(calls=150)  # an iteration, up to which that is done


class Monitor:
    def __init__(
        self,
        judge: Test,
        budget: Budget,
        objective: Callable[[float], float] | None = None,
        confirm: Callable[[Trial], float] | None = None,
    ) -> None:
        """`objective` gives the user's from the program's; a subproblem has none, and no record.
        `confirm` gives the error, in the model that this was made from, of a point that passes."""
        self.program, self.settings = judge.program, judge.settings
        self.judge, self.budget, self.objective, self.confirm = judge, budget, objective, confirm
        self._safeguards = Safeguards(judge)
        self._has_cones = any(term.function.group > 1 for term in self.program.proximal)
        self._verdict: str | None = None
        self._pending = self._refuted = False  # the best point awaits `confirm`; one has failed it
        self.certificate: list[Vector] | None = None
        self.ray: Vector | None = None
        self.best: Trial | None = None
        self.last: Trial | None = None
        self._sharpens = objective is not None and not self.settings.plain
        self.cutoff = np.inf
        self.is_given_start = False  # by the user, so that it is hardly changed if it passes

    @property
    def verdict(self) -> str | None:
        """A pass is confirmed only now, so that the points on the way to more digits are not."""
        if self._pending and self.best is not None:
            self.best = self.confirmed(self.best)
            self._pending, self._refuted = False, not self.best.error <= 1
            self._verdict = None if self._refuted else OPTIMAL
        return self._verdict

    @verdict.setter
    def verdict(self, verdict: str | None) -> None:
        self._verdict, self._pending = verdict, False

    def run(
        self,
        stage: Stage,
        rival: float = np.inf,
        first: int = FIRST_CHECK,
        leaves: Callable[[Trial], bool] | None = None,
    ) -> Ending:
        """Iterate to a verdict, or give way once the rest looks like more work than `rival`,
        or at a point of a slow run that it `leaves`."""
        cost, progress = stage.cost(), Progress()
        sharpens = self._sharpens and cost < CHEAP
        spacing = SPACING * (1 + (CHECK + stage.test_cost()) / cost) ** 0.5
        closest = 3 + 2 * stage.test_cost() / cost
        most, count, searched, due = rival / cost, 0, 0, first
        while True:
            taken, ending = self._advance(stage, int(min(due, PATIENCE * most + 1)) - count)
            if ending:
                return ending
            count += taken
            slow = progress.is_slow()
            search = slow and count >= SEARCH_SPACING * searched and self._is_dear(rival)
            trial, searched = self.check(stage, search), count if search else searched
            progress.add(count, trial.error)
            stage.steer(trial)
            if self._verdict == OPTIMAL and sharpens:
                self._sharpen(stage, progress, count)
            if self._is_over():
                return Ending.VERDICT
            if progress.least <= 1 and self.best is not None:  # the pass was not confirmed
                progress = Progress()
                progress.add(count, self.best.error)
            left, spent = progress.iterations_left(), count + stage.overhead / cost
            hopeless = spent > TRIAL * most and max(left, progress.least_left()) > most
            if hopeless or spent > PATIENCE * most or (slow and leaves and leaves(trial)):
                return Ending.GAVE_WAY
            # This spacing balances the tests' cost against the iterations that run past a pass.
            left = progress.iterations_left(SPARE_DIGITS) if sharpens else left
            due = count + int(min(max(left, closest), max(FIRST_CHECK, spacing * count**0.5)))

    def _sharpen(self, stage: Stage, progress: Progress, count: int) -> None:
        most = FIRST_CHECK if self.is_given_start and count < FIRST_CHECK else 3 * count + 20
        end = count + max(3, min(most, int(SPARE_WORK / stage.cost())))
        while count < end and progress.least > SPARE_DIGITS and not self.budget.exhausted():
            left = max(progress.iterations_left(SPARE_DIGITS), FIRST_CHECK)
            taken, ending = self._advance(stage, int(min(left, end - count)))
            if ending:
                return
            count += taken
            progress.add(count, self.check(stage).error)

    def finish(self, stage: Finishing, most: int) -> Ending:
        """Take up to `most` steps, testing each point that the stage says is ready."""
        # Near a curved cone x lags the gap by a square root, where on a corner it lands.
        spare = int(min((4 * self._has_cones or 0.5) * SPARE_WORK / stage.cost(), SPARE_STEPS))
        before, count, end = np.inf, 0, most
        while count < most:
            taken, ending = self._advance(stage, end - count)
            if not taken or ending is Ending.GAVE_WAY:
                return Ending.VERDICT if self.verdict else ending or Ending.STALLED
            count, passed = count + taken, self._verdict is not None
            error = self.check(stage, search=True).error
            stage.tested(error, SPARE_DIGITS)
            gaining, before = SPARE_DIGITS < error < before and not ending, error
            end = end if passed or not self._verdict else min(count + spare, most)
            sharpens = self._verdict == OPTIMAL and self._sharpens and gaining and count < end
            if sharpens and not self.budget.exhausted():
                continue
            if self._is_over() or ending:
                return Ending.VERDICT if self.verdict or not ending else ending
            end = most
        return Ending.STALLED

    def _advance(self, stage: Stage, most: int) -> Advance:
        """At least one iteration, and up to `most` unless a limit or the stage wants a test."""
        budget, start = self.budget, time.perf_counter()
        most = max(min(most, int(budget.settings.max_iters) - budget.iterations), 1)
        share, count = 1 if budget.exhausted() else int(UNHEEDED / stage.cost()) + 1, 0
        try:
            while True:
                taken, ending = stage.advance(min(share, most - count))
                count += taken
                if ending or count == most or stage.ready or budget.exhausted():
                    return Advance(count, ending)
        finally:
            budget.spend(stage.name, count, start)

    def _is_over(self) -> bool:
        """Whether there is a verdict. With none, a limit raises `Stop`."""
        if not self.verdict and (limit := self.budget.exhausted()):
            raise Stop(limit)
        return self.verdict is not None

    def _is_dear(self, rival: float) -> bool:
        return rival > SEARCHES * search_cost(self.program)

    def check(self, stage: Stage, search: bool = False) -> Trial:
        """Test the stage's point and, with `search`, its drift for a certificate."""
        trial = self.judge.test(stage.candidate(), stage.settled)
        if trial.error <= NEARLY and (self._has_cones or not self.program.has_objective):
            trial = self._safeguards.applied(trial)
        if trial.error <= 1 and self._refuted:
            trial = self.confirmed(trial)
        if is_finite := math.isfinite(trial.error) or np.isfinite(trial.point.x).all():
            self.last = trial
            self.best = trial if self.best is None or trial.error <= self.best.error else self.best
        if trial.error <= 1:
            self._verdict, self._pending = OPTIMAL, not self._refuted
        elif trial.dual <= 1 and trial.bound >= self.cutoff and not self._verdict:
            self.best, self.verdict = trial, CUT_OFF
        elif search and not self._verdict and (drift := stage.drift()) is not None:
            scales = self.judge.scales
            self.certificate = infeasibility(scales, trial.point, drift)
            if self.certificate is not None:
                self.verdict = INFEASIBLE
            else:
                self.ray = ray_among(self.program, scales.scaling, drift.x, trial.point.x)
                if self.ray is not None:
                    self.verdict = DESCENDING
        if self.objective is not None:
            self._record(stage, trial, self.objective(trial.objective))
        if not is_finite:
            raise Breakdown
        return trial

    def confirmed(self, trial: Trial) -> Trial:
        error = self.confirm(trial) if self.confirm else 0.0
        return replace(trial, primal=error) if error > trial.primal else trial

    def _record(self, stage: Stage, trial: Trial, objective: float) -> None:
        budget, tolerance = self.budget, self.budget.settings.tolerance
        errors = tolerance * trial.primal, tolerance * trial.dual, tolerance * trial.gap
        when = budget.iterations, time.perf_counter() - budget.started
        check = Check(*when, stage.name, objective, *errors, tolerance, stage.method)
        budget.history.append(check)
        if (
            budget.observe
            and budget.observe(check, self.program.origin, trial.point.x)
            and not self.verdict
        ):
            raise Stop("callback")
