"""The driver: it runs a stage, tests its points, and says when and why to stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fdrs_model.engine.compiled.judge import CompiledJudge
from fdrs_model.engine.merged_prox import NoProjection
from fdrs_model.engine.program import Finishing, Stage
from fdrs_model.engine.progress import Progress
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.certificates import descends_forever, infeasibility
from fdrs_model.engine.verdicts.stopping import Judge
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.prices import price
from fdrs_model.linear.threads import blas_threads

OPTIMAL, INFEASIBLE, DESCENDING = "optimal", "infeasible", "descending"
FIRST_CHECK = 10
SPACING = 1.5
SEARCH_SPACING = 1.7  # times the iterations at the last search for a certificate, which is dear
TRIAL = 0.15  # of the work of its rival, which a stage gets to show its rate
PATIENCE = 1.5  # times that work, after which it gives way whatever its rate promises
SPARE_WORK = price(
    calls=4000
)  # what a passed solve may spend on more digits, which few would notice
SPARE_DIGITS = 1e-4  # how far below the tolerance it then aims
SPARE_STEPS = 4  # of the finish, at most
CHEAP = price(calls=150)  # an iteration, up to which that is done


@dataclass(frozen=True)
class Check:
    """One test of the iterate. Each residual is relative, and passes at `tolerance` or below."""

    iteration: int
    seconds: float
    stage: str
    objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    tolerance: float


class Stop(Exception):
    """A limit was reached, or the user asked. The message says which."""


@dataclass
class Budget:
    """The limits and the record of one solve, shared by its stages and subproblems."""

    settings: Settings
    started: float = field(default_factory=time.perf_counter)
    observe: Callable[[Check], bool] = lambda check: False  # True stops the solve
    iterations: int = 0
    history: list[Check] = field(default_factory=list)
    stage_iterations: dict[str, int] = field(default_factory=dict)
    stage_seconds: dict[str, float] = field(default_factory=dict)

    def spend(self, stage: str, seconds: float) -> None:
        self.iterations += 1
        self.stage_iterations[stage] = self.stage_iterations.get(stage, 0) + 1
        self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + seconds

    def exhausted(self) -> str | None:
        if self.iterations >= self.settings.max_iters:
            return "max_iters"
        limit = self.settings.time_limit
        return (
            "time_limit"
            if limit is not None and time.perf_counter() - self.started > limit
            else None
        )


class Monitor:
    def __init__(
        self,
        judge: Judge | CompiledJudge,
        budget: Budget,
        verify: Callable[[Trial], float] | None = None,
        recorded: bool = True,
    ) -> None:
        self.program, self.units, self.settings = judge.program, judge.units, judge.settings
        self.judge, self.budget, self._verify, self._recorded = judge, budget, verify, recorded
        self.verdict: str | None = None
        self.certificate: list[Vector] | None = None
        self.best: Trial | None = None
        self.last: Trial | None = None
        self.broke_down = False  # the last run ended because its numbers did
        self.more_digits = recorded and not self.settings.plain

    def run(self, stage: Stage, rival: float = np.inf, first: int = FIRST_CHECK) -> bool:
        """Iterate to a verdict, or return False once the rest looks like more work than `rival`."""
        return self._guarded(self._run, stage, rival / stage.cost(), first)

    def finish(self, stage: Finishing, step_cost: float, most: int) -> bool:
        """Take up to `most` Newton steps, testing each point that the stage says is ready."""
        return self._guarded(self._finish, stage, step_cost, most)

    def _guarded(self, run: Callable[..., bool], *arguments: Any) -> bool:
        self.broke_down = False
        try:
            return run(*arguments)
        except (FloatingPointError, NoProjection):
            self.broke_down = True
            return self.verdict is not None

    def _run(self, stage: Stage, most: float, due: int) -> bool:
        progress, count, searched = Progress(), 0, 0
        while True:
            limit = self.step(stage)
            count += 1
            if not (limit or count >= due or count > PATIENCE * most):
                continue
            search = progress.is_slow() and count >= SEARCH_SPACING * searched
            trial, searched = self.check(stage, search), count if search else searched
            if self.verdict == OPTIMAL and self.more_digits and stage.cost() < CHEAP:
                self._sharpen(stage, max(3, min(3 * count + 20, int(SPARE_WORK / stage.cost()))))
            if self.verdict:
                return True
            if limit:
                raise Stop(limit)
            progress.add(count, trial.error)
            left = progress.iterations_left()
            spent = count + stage.overhead / stage.cost()
            if spent > PATIENCE * most or (
                spent > TRIAL * most and max(left, progress.least_left()) > most
            ):
                return False
            # This spacing balances the tests' cost against the iterations that run past a pass.
            due = count + int(min(max(left, 3), max(FIRST_CHECK, SPACING * count**0.5)))

    def _finish(self, stage: Finishing, step_cost: float, most: int) -> bool:
        # Near a curved cone x lags the gap by a square root, where on a corner it lands.
        curved = any(term.function.group > 1 for term in self.program.proximal)
        spare = min((4 * curved or 0.5) * SPARE_WORK / step_cost, SPARE_STEPS) * self.more_digits
        before = np.inf
        for _ in range(most):
            limit = self.step(stage)
            spare -= self.verdict is not None
            ready = (spare < 1 or stage.expects(SPARE_DIGITS)) if self.verdict else stage.ready
            if not (limit or ready):
                continue
            error = self.check(stage, stalled=True, settled=stage.settled).error
            stage.tested(error)
            gaining, before = SPARE_DIGITS < error < before, error
            sharpening = self.verdict == OPTIMAL and spare >= 1 and gaining and not limit
            if self.verdict and not sharpening:
                return True
            if limit:
                raise Stop(limit)
        return self.verdict is not None

    def step(self, stage: Stage | Finishing) -> str | None:
        """One iteration, and the limit that it reached, if any."""
        start = time.perf_counter()
        stage.advance()
        blas_threads.watch()
        self.budget.spend(stage.name, time.perf_counter() - start)
        return self.budget.exhausted()

    def check(self, stage: Any, stalled: bool = False, settled: bool = False) -> Trial:
        trial = self.judge.test(stage.candidate(), settled)
        if trial.error <= 1 and self._verify is not None:
            trial = replace(trial, primal=max(trial.primal, self._verify(trial)))
        self.last = trial
        passed = self.verdict == OPTIMAL
        if self.best is None or trial.error <= self.best.error:
            self.best = trial
        if trial.error <= 1:
            self.verdict = OPTIMAL
        elif stalled and not passed and (drift := stage.drift()) is not None:
            self.certificate = infeasibility(self.program, self.judge.scales, trial.point, drift)
            if self.certificate is not None:
                self.verdict = INFEASIBLE
            elif descends_forever(self.program, self.units, trial.point, drift):
                self.verdict = DESCENDING
        if self._recorded:
            self._record(stage.name, trial)
        if not np.isfinite(trial.point.x).all():
            raise FloatingPointError
        return trial

    def _record(self, stage: str, trial: Trial) -> None:
        budget, tolerance = self.budget, self.budget.settings.tolerance
        primal, dual, gap = (tolerance * error for error in (trial.primal, trial.dual, trial.gap))
        seconds = time.perf_counter() - budget.started
        check = Check(
            budget.iterations, seconds, stage, trial.objective, primal, dual, gap, tolerance
        )
        if budget.observe(check) and not self.verdict:
            raise Stop("callback")

    def _sharpen(self, stage: Stage, most: int) -> None:
        due = 3
        for count in range(1, most + 1):
            assert self.best is not None
            if self.best.error <= SPARE_DIGITS or self.budget.exhausted():
                return
            self.step(stage)
            if count >= due or count == most:
                self.check(stage)
                due = 2 * count + 2
