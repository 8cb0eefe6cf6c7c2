"""From the verdict on a Program to the answer to its Model."""

from dataclasses import dataclass, replace

import numpy as np

from fdrs_model.engine.monitor import (
    DESCENDING,
    INFEASIBLE,
    OPTIMAL,
    Monitor,
)
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.planning.model import Answer
from fdrs_model.planning.rewrites.simplify import Simplified
from fdrs_model.planning.routes import Plan
from fdrs_model.solving.schedule import run

UNBOUNDED, INACCURATE, LIMIT = "unbounded", "optimal_inaccurate", "user_limit"
NEARLY = 100.0  # an error up to this many tolerances is reported as inaccurate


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


def conclude(
    simplified: Simplified, plan: Plan, monitor: Monitor, start: Candidate, reason: str | None
) -> Outcome:
    """`reason` is what stopped the iteration short of a verdict."""
    program = plan.program
    if monitor.verdict == DESCENDING:
        monitor, reason = _feasibility(plan, monitor)
    if monitor.verdict == UNBOUNDED:
        return Outcome(UNBOUNDED, None, None, -np.inf, None)
    if monitor.verdict == INFEASIBLE:
        assert monitor.certificate is not None
        limited = [
            t for t in program.proximal if monitor.program is program or not t.function.finite
        ]
        duals = dict(zip(limited, monitor.certificate, strict=False))
        answer = simplified.restore(Answer(np.zeros(program.size), duals, certificate=True))
        return Outcome(INFEASIBLE, None, answer, np.inf, None)
    trial = monitor.best or monitor.judge.test(_inside(program, start))
    return _at_point(simplified, trial, monitor.verdict, reason)


def _at_point(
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


def _inside(program: Program, point: Candidate) -> Candidate:
    """A true prox step from a start that was stopped before its first test."""
    pairs = zip(program.proximal, point.points, strict=True)
    points = [term.function.prox(v, np.ones(v.size)) for term, v in pairs]
    return Candidate(point.x, points, [v - p for v, p in zip(point.points, points, strict=True)])


def _feasibility(plan: Plan, monitor: Monitor) -> tuple[Monitor, str | None]:
    """A ray of descent proves unboundedness only if there is a feasible point to start it from."""
    program, zeros = plan.program, np.zeros(plan.program.size)
    limited = [term for term in program.proximal if not term.function.finite]
    sets = tuple(
        replace(term, function=term.function.domain() or term.function) for term in limited
    )
    bare = Program(0.0, zeros, zeros, zeros, (), sets, program.lower, program.upper)
    inner_plan = Plan(bare)
    settings = replace(monitor.settings, plain=False, step=None, relaxation=None)
    inner = Monitor(inner_plan.judge(settings), monitor.budget, recorded=False)
    reason = run(inner_plan, inner, bare.at(zeros))
    if inner.verdict == INFEASIBLE:
        return inner, None
    monitor.verdict = UNBOUNDED if inner.verdict == OPTIMAL else None
    return monitor, reason
