"""Solving a Model, and solving it again with other numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdrs_model.engine.monitor import (
    DESCENDING,
    FIRST_CHECK,
    INFEASIBLE,
    OPTIMAL,
    Budget,
    Monitor,
    Stop,
)
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.stopping import Trial
from fdrs_model.linear.arrays import Vector
from fdrs_model.planning.model import Answer, Model
from fdrs_model.planning.plain import PlainStage
from fdrs_model.planning.routes import Plan
from fdrs_model.planning.schedule import iterate
from fdrs_model.planning.simplify import Simplified, simplify

UNBOUNDED, INACCURATE, LIMIT = "unbounded", "optimal_inaccurate", "user_limit"
WARM_CHECK = 8
NEARLY = 100.0  # an error up to this many tolerances is reported as inaccurate

# From x, the model's objective there and its tolerance, the error in the user's own terms.
Verify = Callable[[Vector, float | None, float], float]


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    reason: str | None  # which limit stopped it
    answer: Answer | None
    objective: float
    trial: Trial | None


class Solver:
    """It keeps the last plan and the last point, for as long as they fit the model."""

    def __init__(self) -> None:
        self.plan: Plan | None = None
        self._simplified: tuple[Model, bool, Simplified] | None = None
        self._last: Candidate | None = None

    def simplified(self, model: Model, plain: bool) -> Simplified:
        if self._simplified is None or self._simplified[:2] != (model, plain):
            self._simplified = model, plain, simplify(model, plain)
        return self._simplified[2]

    def planned(self, program: Program) -> Plan:
        if self.plan is None or not self.plan.rebind(program):
            self.plan = Plan(program)
        return self.plan

    def solve(
        self, model: Model, budget: Budget, start: Vector | None, verify: Verify | None
    ) -> Outcome:
        """`start` is where to begin if there is no last point to continue from."""
        settings = budget.settings
        simplified = self.simplified(model, bool(settings.plain))
        last, self._last = self._last, None
        if simplified.contradiction is not None:
            return Outcome(INFEASIBLE, None, simplified.contradiction, np.inf, None)
        program = simplified.program
        if not settings.warm_start:
            self.plan = None
        plan = self.planned(program)
        if simplified.squared:
            settings = replace(settings, eps_abs=settings.eps_abs**2)

        def confirm(trial: Trial) -> float:
            assert verify is not None
            x = simplified.restore(Answer(trial.point.x, {})).x
            return verify(x, None if simplified.squared else trial.objective, trial.allowed)

        monitor = Monitor(program, plan.units, settings, budget, confirm if verify else None)
        point = _starting_point(
            program,
            last if settings.warm_start else None,
            None if start is None else start[simplified.kept],
        )
        monitor.more_digits &= (
            last is None or not settings.warm_start
        )  # a loop of solves wants speed
        reason = _run(plan, monitor, point, settings, warm=last is not None and settings.warm_start)
        if monitor.verdict == DESCENDING:
            monitor, reason = _feasibility(plan, monitor, settings)
        if monitor.verdict != OPTIMAL:
            self.plan = None  # its steps have run off after a solution that is not there
        if monitor.verdict == UNBOUNDED:
            return Outcome(UNBOUNDED, None, None, -np.inf, None)
        if monitor.verdict == INFEASIBLE:
            assert monitor.certificate is not None
            limited = [
                term
                for term in program.proximal
                if monitor.program is program or not term.function.finite
            ]
            duals = dict(zip(limited, monitor.certificate, strict=False))
            answer = simplified.restore(Answer(np.zeros(program.size), duals, certificate=True))
            return Outcome(INFEASIBLE, None, answer, np.inf, None)
        trial = monitor.best or monitor.judge.test(_inside(program, point))
        self._last = trial.point if trial.error < np.inf else None
        return _outcome(simplified, trial, monitor.verdict, reason)

    def forget_point(self) -> None:
        self._last = None


def _outcome(
    simplified: Simplified, trial: Trial, verdict: str | None, reason: str | None
) -> Outcome:
    terms, point = simplified.program.proximal, trial.point
    duals, points = (
        dict(zip(terms, values, strict=True)) for values in (point.duals, point.points)
    )
    answer = simplified.restore(Answer(point.x, duals, points=points))
    if verdict == OPTIMAL:
        return Outcome(OPTIMAL, None, answer, trial.objective, trial)
    nearly = trial.error <= NEARLY and reason not in ("callback", "interrupt")
    return Outcome(INACCURATE if nearly else LIMIT, reason, answer, trial.objective, trial)


def _run(
    plan: Plan, monitor: Monitor, start: Candidate, settings: Settings, warm: bool
) -> str | None:
    """Iterate to a verdict, or return what stopped it."""
    try:
        if not settings.plain:
            iterate(plan, monitor, start, settings, first=WARM_CHECK if warm else FIRST_CHECK)
            return None
        relaxation = 1.0 if settings.relaxation is None else settings.relaxation
        stage = PlainStage(
            plan.program, settings.step, relaxation, start.x if start.x.any() else None
        )
        return None if monitor.run(stage) else "rounding"
    except Stop as stop:
        return str(stop)
    except FloatingPointError:
        return "rounding"
    except KeyboardInterrupt:
        monitor.verdict = None
        return "interrupt"


def _feasibility(plan: Plan, monitor: Monitor, settings: Settings) -> tuple[Monitor, str | None]:
    """A ray of descent proves unboundedness only if there is a feasible point to start it from."""
    program, zeros = plan.program, np.zeros(plan.program.size)
    limited = [term for term in program.proximal if not term.function.finite]
    sets = tuple(
        replace(term, function=term.function.domain() or term.function) for term in limited
    )
    bare = Program(0.0, zeros, zeros, zeros, (), sets, program.lower, program.upper)
    inner_plan = Plan(bare)
    settings = replace(settings, plain=False, step=None, relaxation=None)
    inner = Monitor(bare, inner_plan.units, settings, monitor.budget, recorded=False)
    reason = _run(inner_plan, inner, bare.at(zeros), settings, warm=False)
    if inner.verdict == INFEASIBLE:
        return inner, None
    monitor.verdict = UNBOUNDED if inner.verdict == OPTIMAL else None
    return monitor, reason


def _starting_point(program: Program, last: Candidate | None, start: Vector | None) -> Candidate:
    if last is None or last.x.size != program.size:
        return program.at(np.zeros(program.size) if start is None else start)
    if [dual.size for dual in last.duals] != [term.size for term in program.proximal]:
        return program.at(last.x)
    return Candidate(last.x, [term.argument(last.x) for term in program.proximal], last.duals)


def _inside(program: Program, point: Candidate) -> Candidate:
    """A true prox step from a start that was stopped before its first test."""
    pairs = zip(program.proximal, point.points, strict=True)
    points = [term.function.prox(v, np.ones(v.size)) for term, v in pairs]
    return Candidate(point.x, points, [v - p for v, p in zip(point.points, points, strict=True)])
