"""Which stage runs when. A cheap one goes first, and gives way once it looks the slower."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fdrs_model.engine.finish.multipliers import Polish, step_cost, usual_steps
from fdrs_model.engine.lifted import Lifted
from fdrs_model.engine.monitor import FIRST_CHECK, OPTIMAL, Budget, Monitor, Stop
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.settings import Settings
from fdrs_model.planning.routes import FORWARD_ITERATIONS, Plan
from fdrs_model.planning.scaling import in_units_of
from fdrs_model.planning.working_sets.part import Part
from fdrs_model.theory.algorithm.on_programs import PlainStage

WARM_CHECK = 8
STALLED = 20  # times its usual iterations, after which the forward route may have no solution
MOST_TURNS = 2**20
POLISH_TURN = 40  # times its usual steps


def run(plan: Plan, monitor: Monitor, start: Candidate, warm: bool = False) -> str | None:
    """Iterate to a verdict, or return what stopped it."""
    settings = monitor.settings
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


def iterate(
    plan: Plan, monitor: Monitor, start: Candidate, settings: Settings, first: int = FIRST_CHECK
) -> None:
    """Run FDRS, and the polish if that promises to finish sooner, until there is a verdict."""
    steered = settings.step is not None or settings.relaxation is not None
    if not steered and plan.uses_working_sets:
        assert plan.merged is not None and plan.rounds is not None
        if plan.rounds.run(
            plan.merged, monitor, start, partial(_solve_part, plan, monitor.budget, settings)
        ):
            return
        plan.rounds = plan.inner = None
        start = monitor.last.point if monitor.last else start
    if not steered and plan.starts_forward():
        if _forward(plan, monitor, start, first):
            return
        start = monitor.best.point if monitor.best and monitor.best.error < np.inf else start
    # A model that defeats a turn of both may be in the wrong units, so the next turn takes them
    # from its last point. Each turn is longer, so no choice can hold up the others for long.
    first_plan, turn = plan, 1
    while not _lifted_and_polish(plan, monitor, start, settings, first, turn):
        turn *= 2
        if monitor.last is None or turn > MOST_TURNS:
            raise Stop("rounding")
        if np.isfinite(monitor.last.point.x).all():
            start = monitor.last.point
        plan = (
            Plan(plan.program, in_units_of(plan.program, first_plan.units, start.x))
            if turn % 3 == 2
            else first_plan
        )


def _solve_part(
    plan: Plan, budget: Budget, settings: Settings, part: Part, looseness: float
) -> Candidate | None:
    settings = replace(
        settings, eps_abs=looseness * settings.eps_abs, eps_rel=looseness * settings.eps_rel
    )
    monitor = Monitor(part.program, part.units, settings, budget, recorded=False)
    iterate(plan.for_part(part.program, part.units), monitor, part.start, settings)
    return monitor.best.point if monitor.verdict == OPTIMAL and monitor.best else None


def _forward(plan: Plan, monitor: Monitor, start: Candidate, first: int) -> bool:
    forward = plan.forward(start.x)
    if plan.is_direct:
        return monitor.run(forward, 3 * forward.cost(), first=1)
    usual = FORWARD_ITERATIONS * forward.cost()
    done = usual < plan.head_start and monitor.run(forward, plan.head_start, first)
    done = done or monitor.run(forward, min(2 * plan.lifted_cost(), STALLED * usual), first)
    plan.stretch, plan.prefers_lifted = forward.stretch, not done
    return done


def _lifted_and_polish(
    plan: Plan, monitor: Monitor, start: Candidate, settings: Settings, first: int, turn: int
) -> bool:
    program = plan.program
    remote: Any = None if program.remote_copies is None else program.smooth[program.remote_copies]
    route = Lifted if remote is None else remote.function.route()
    lifted = route(program, plan.metric, start, settings.step, settings.relaxation)
    steps = turn * usual_steps(program)
    # Even planning the polish takes time, so FDRS first gets what the polish takes at the least.
    least = steps * plan.least_newton_cost() if settings.polish and not plan.is_remote else np.inf
    if monitor.run(lifted, least, first):
        return True
    newton = plan.newton if least < np.inf else None
    patience = steps * step_cost(program, newton) if newton else np.inf
    if patience > 2 * least and not monitor.broke_down and monitor.run(lifted, patience):
        return True
    if newton is None or monitor.last is None or plan.metric.levels is None:
        raise Stop("rounding")
    polish = Polish(program, plan.units, newton, monitor.last.point, plan.metric.levels.level)
    return monitor.run(polish, POLISH_TURN * patience, eager=False)
