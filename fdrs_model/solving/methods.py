"""How each attempt starts its method, and what it notes for later solves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdrs_model.engine.base import Engine
from fdrs_model.engine.compiled.smo import SMO, smo_cost
from fdrs_model.engine.forward import USUAL_ITERATIONS
from fdrs_model.engine.interior.expanded import projected
from fdrs_model.engine.monitor import FIRST_CHECK, Monitor
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.stage import Ending, Finishing
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.arrays import Vector
from fdrs_model.planning.engine_choice import Engines
from fdrs_model.planning.routes import Routes
from fdrs_model.planning.working_sets.rounds import Solve
from fdrs_model.planning.working_sets.screening import screened
from fdrs_model.solving.experience import Experience

WARM_CHECK = 8  # iterations before the first test of a warm start
MOST_STEPS = 200  # of a finish, which gives up long before unless it keeps gaining
STALLED = 20  # times its usual iterations, after which the forward route may have no solution


@dataclass
class Methods:
    """For one solve. Each method starts from the best point so far, unless it says otherwise."""

    routes: Routes
    experience: Experience
    monitor: Monitor
    start: Candidate
    warm: bool
    solve_part: Solve
    is_off_centre: Callable[[Trial], bool]

    def __post_init__(self) -> None:
        self.settings, self._first = self.monitor.settings, WARM_CHECK if self.warm else FIRST_CHECK

    def _best(self) -> Candidate:
        best = self.monitor.best
        return best.point if best and best.error < np.inf else self.start

    def working_sets(self) -> Ending:
        """A set that grows large gives way to SMO, and goes on from there if that stalls."""
        monitor, routes, program = self.monitor, self.routes, self.monitor.program
        assert routes.merged is not None
        rounds = partial(self.experience.rounds.run, routes.merged, monitor, self.solve_part)
        tries_smo = self.settings.polish and not self.experience.doubts("SMO")
        rival, before = smo_cost(program) if tries_smo else np.inf, monitor.budget.iterations
        ending = rounds(self.start, rival)
        if not monitor.verdict and rival < np.inf and monitor.budget.iterations == before:
            ending = monitor.run(routes.forward(self.start.x), rival)  # FDRS always runs first
        if not monitor.verdict and rival < np.inf and (last := monitor.last) is not None:
            ending = self._finish(SMO(program, last.point.x, last.error))
            self.experience.note("SMO", ending)
            ending = ending if monitor.verdict else rounds((monitor.last or last).point)
        if not monitor.verdict:
            monitor.best = monitor.last  # its objective is the least, if not its error
        return ending

    def forward(self) -> Ending:
        routes, run = self.routes, self.monitor.run
        forward = routes.forward(self._best().x, self.experience.stretch)
        if routes.is_direct:
            return run(forward, 3 * forward.cost(), first=1)
        usual, ending = USUAL_ITERATIONS * forward.cost(), Ending.GAVE_WAY
        if usual < routes.head_start:
            ending = run(forward, routes.head_start, self._first)
        if ending is Ending.GAVE_WAY:
            ending = run(forward, min(2 * routes.lifted_cost(), STALLED * usual), self._first)
        self.experience.stretch = forward.stretch
        return ending

    def primal_dual(self) -> Ending:
        stage, rival = self.routes.primal_dual(self._best()), self.routes.primal_dual_rival
        return self.monitor.run(stage, rival, self._first, self.is_off_centre)

    def lifted(self, engine: Engine, rival: float) -> Ending:
        stage = engine.lifted(self._best(), self.settings, self.experience.level)
        if rival < np.inf and self.experience.doubts("lifted", chances=2):
            rival = min(rival, self._first * stage.cost())
        ending = self.monitor.run(stage, rival, self._first, self.is_off_centre)
        self.experience.level = stage.level
        if ending is Ending.VERDICT:
            stage.keep_factor()
        return ending

    def screened(self, engine: Engine, rival: float) -> Ending:
        best = self.monitor.best
        gap = best.gap * self.settings.tolerance if best and best.error < np.inf else np.inf
        return self._finish(screened(engine, self._best(), gap, _interior, rival))

    def interior(self, engine: Engine) -> Ending:
        return self._finish(engine.interior(self._best()))

    def rescaled(self, engine: Engine) -> Ending:
        """From the last point, which has grown toward the solution's sizes."""
        last = self.monitor.last
        return self._finish(engine.interior(last.point, rescaled=True) if last else None)

    def from_zero(self, engine: Engine) -> Ending:
        return self._finish(engine.interior(_zero(engine.program)))

    def with_costs(self, engine: Engine, capped: Vector) -> Ending:
        """The answer is the same if those variables rest on their bounds, which the test sees."""
        program = replace(engine.program, linear=capped)
        return self._finish(_interior(program, engine.scaling, _zero(program)))

    def multipliers(self, engine: Engine, most: int = MOST_STEPS) -> Ending:
        return self._finish(engine.multipliers(self._best(), self.experience.level), most)

    def _finish(self, stage: Finishing | None, most: int = MOST_STEPS) -> Ending:
        return Ending.GAVE_WAY if stage is None else self.monitor.finish(stage, most)


def _zero(program: Program) -> Candidate:
    return projected(program, np.zeros(program.size))


def _interior(program: Program, scaling: Scaling, start: Candidate) -> Finishing | None:
    return Engines(program, scaling).for_finish.interior(start)
