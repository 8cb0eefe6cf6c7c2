"""A whole solve of a real, convex problem."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from fdrs_model.canon.answers.audit import constraints_agree, objective_agrees
from fdrs_model.canon.answers.last_check import Verifier
from fdrs_model.canon.answers.underflow import require_visible
from fdrs_model.canon.expressions.evaluation import Evaluator
from fdrs_model.canon.problem import Reading
from fdrs_model.engine.budget import Budget
from fdrs_model.engine.monitor import INFEASIBLE
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.deadline import OutOfTime
from fdrs_model.planning.model import Answer, Model
from fdrs_model.planning.rewrites.simplify import Simplified
from fdrs_model.solving import limits
from fdrs_model.solving.outcome import Outcome, conclude
from fdrs_model.solving.rays import ray_for_user
from fdrs_model.solving.workspace import Workspace

MISREAD, UNDEFINED, UNREAD = "misread", "undefined", "unread"


@dataclass(eq=False)
class Solved:
    solution: Solution
    reason: str | None  # which limit stopped it
    errors: tuple[float, float, float]  # primal, dual and gap, as multiples of their tolerances
    workspace: Workspace | None  # the one that iterated
    seconds: dict[str, float] = field(default_factory=dict)  # before the first iteration
    ray: dict[int, Any] | None = None  # of an unbounded problem, by the variable's id


OnRead = Callable[[Workspace], None]
Solve = Callable[[Workspace, Budget, OnRead | None], Solved]


def solve_convex(workspace: Workspace, budget: Budget, on_read: OnRead | None = None) -> Solved:
    return within_limits(_solve, workspace, budget, on_read)


def within_limits(
    solve: Solve, workspace: Workspace, budget: Budget, on_read: OnRead | None
) -> Solved:
    """Time or memory may run out before there is any point."""
    try:
        return solve(workspace, budget, on_read)
    except OutOfTime:
        nothing = Solution(cp.USER_LIMIT, np.nan, {}, {}, {})
        seconds = {"reading": time.perf_counter() - budget.started}
        return Solved(nothing, UNREAD, (np.nan,) * 3, None, seconds)
    except MemoryError as error:
        workspace.solver = None
        raise limits.too_large(workspace.reading.variables, error) from None


def _solve(workspace: Workspace, budget: Budget, on_read: OnRead | None) -> Solved:
    reading, settings = workspace.reading, budget.settings

    with limits.time_to_read(budget):
        # Read: expressions become a Model of terms.
        model, kept, seconds = read(reading, budget)

        if reading.has_integers and reading.reader.integers().size:
            raise cp.SolverError("This takes convex problems only, and the model has integers.")

        # Rewrite: slacks go and bounds merge, which leaves a Program.
        simplified = workspace.simplified(model, bool(settings.plain))
        limits.require_room_to_iterate(simplified.program)
        if on_read is not None:
            on_read(workspace)
    verifier = Verifier(reading, settings, simplified.bounds)
    to_user = partial(_user_objective, reading.sign, model, simplified)

    ray = None
    if simplified.contradiction is not None:
        outcome = Outcome(INFEASIBLE, None, simplified.contradiction, np.inf, None)
    else:
        # Plan: the scaling, and which engine does what. The last solve's take the new numbers.
        solver = workspace.solver_for(simplified.program, settings.warm_start)
        start, warm = workspace.start(simplified, settings.warm_start)
        # Iterate: FDRS, then a finish if that is the quicker way.
        error = partial(error_for_user, simplified, verifier) if verifier.needed else None
        own = replace(settings, eps_abs=settings.eps_abs**2) if simplified.squared else settings
        with budget.restoring(partial(_point, reading, simplified)):
            found = solver.solve(start, budget, own, warm, to_user, error)
        # Judge: a status, with its point or its certificate.
        outcome = conclude(simplified, found)
        if outcome.status == cp.UNBOUNDED:
            ray = ray_for_user(reading, simplified, found, budget)

    # Write: values and duals, for the user's variables and constraints.
    solution, doubt = solution_for(workspace, model, outcome, verifier, to_user)
    if doubt == MISREAD:
        reading.invalidate()
        if kept:  # data may have been edited in place since they were read
            return solve_convex(workspace, budget)
    return Solved(solution, outcome.reason or doubt, outcome.errors, workspace, seconds, ray)


def read(reading: Reading, budget: Budget) -> tuple[Model, bool, dict[str, float]]:
    """The model, whether an earlier solve had read it, and the time so far."""
    if not (kept := reading.is_kept):
        limits.require_room_to_read(reading.variables)
    model = reading.model()
    return model, kept, {"reading": time.perf_counter() - budget.started}


def _point(reading: Reading, simplified: Simplified, x: Vector) -> dict[int, Any]:
    return reading.point(simplified.restore(Answer(x, {})).x)


def error_for_user(simplified: Simplified, verifier: Verifier, trial: Trial) -> float:
    x = simplified.restore(Answer(trial.point.x, {})).x
    return verifier.error(x, None if simplified.squared else trial.objective, trial.allowed)


def objective_of_model(model: Model, simplified: Simplified, value: float) -> float:
    return model.constant + float(np.sqrt(2 * max(value, 0.0))) if simplified.squared else value


def _user_objective(sign: int, model: Model, simplified: Simplified, value: float) -> float:
    return sign * objective_of_model(model, simplified, value)


def solution_for(
    workspace: Workspace,
    model: Model,
    outcome: Outcome,
    verifier: Verifier,
    to_user: Callable[[float], float],
) -> tuple[Solution, str | None]:
    """With what the user's own expressions have against `optimal`, if anything."""
    reading, answer, settings = workspace.reading, outcome.answer, verifier.settings
    duals = {} if answer is None else reading.duals(answer)
    if answer is None or answer.certificate:
        workspace.keep(outcome, None)
        return Solution(outcome.status, reading.sign * outcome.objective, {}, duals, {}), None
    settled = verifier.settled(answer.x)
    x, at, ours, doubt = settled.x, settled.at, to_user(outcome.objective), None
    workspace.keep(outcome, x)
    value = verifier.objective(at)
    if outcome.status == cp.OPTIMAL:
        require_visible(reading, x)
        sign, audited = reading.sign, reading.audited
        if not settled.defined:
            doubt = UNDEFINED
        if value is not None and not verifier.lowered:  # else the stopping test has compared them
            agrees = objective_agrees(model, x, sign * ours, sign * value, settings)
            doubt = doubt if agrees else MISREAD
        if not (audited or constraints_agree(reading, x, at, settings)):
            doubt = MISREAD
        reading.audited = True
    if at.clipped:
        value = verifier.objective(Evaluator(at.point, masks=reading.data.has_missing))
    status = outcome.status if doubt is None else cp.OPTIMAL_INACCURATE
    return Solution(status, ours if value is None else value, at.point, duals, {}), doubt
