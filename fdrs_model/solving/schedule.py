"""Which stage runs when. A cheap one goes first, and gives way once it looks the slower."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fdrs_model.engine.compiled.costs import finish_cost
from fdrs_model.engine.compiled.judge import CompiledJudge
from fdrs_model.engine.compiled.pairs import PairSteps, pairs_cost, sweep_cost
from fdrs_model.engine.compiled.stages import CompiledLifted
from fdrs_model.engine.compiled.twin import Twin
from fdrs_model.engine.lifted import Lifted
from fdrs_model.engine.monitor import FIRST_CHECK, OPTIMAL, Budget, Monitor, Stop
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.settings import Settings
from fdrs_model.linear.deadline import OutOfTime, has_time, until
from fdrs_model.planning.routes import FORWARD_ITERATIONS, Plan
from fdrs_model.planning.working_sets.part import Part
from fdrs_model.solving.finishes import compiled_finish, finishes, reached, screened_finish
from fdrs_model.theory.algorithm.on_programs import PlainStage

WARM_CHECK = 8
PAIR_STEPS = 100  # at most
RETRIAL = 10  # in a loop that keeps needing the finish, FDRS gets a full trial only this often
STALLED = 20  # times its usual iterations, after which the forward route may have no solution


def run(plan: Plan, monitor: Monitor, start: Candidate, warm: bool = False) -> str | None:
    """Iterate to a verdict, or return what stopped it."""
    settings = monitor.settings
    try:
        if not settings.plain:
            with until(monitor.budget.started + (settings.time_limit or np.inf)):
                _within_memory(plan, monitor, start, WARM_CHECK if warm else FIRST_CHECK)
            return None
        relaxation = 1.0 if settings.relaxation is None else settings.relaxation
        stage = PlainStage(
            plan.program, settings.step, relaxation, start.x if start.x.any() else None
        )
        return None if monitor.run(stage) else "rounding"
    except Stop as stop:
        return str(stop)
    except OutOfTime:
        return None if monitor.verdict else "time_limit"
    except MemoryError:
        if monitor.best is None:
            raise
        plan.drop_factors()  # writing the answer needs room too
        return None if monitor.verdict else "memory"
    except FloatingPointError:
        return "rounding"
    except KeyboardInterrupt:
        monitor.verdict = None
        return "interrupt"


def _within_memory(plan: Plan, monitor: Monitor, start: Candidate, first: int) -> None:
    """If memory runs out, FDRS goes on from the best point with no factor."""
    with suppress(MemoryError):
        return iterate(plan, monitor, start, monitor.settings, first)
    plan.drop_factors()
    monitor.judge = plan.judge(monitor.settings)
    start = reached(plan, monitor.best) if monitor.best else start
    return None if monitor.verdict else iterate(plan, monitor, start, monitor.settings, first)


def iterate(
    plan: Plan, monitor: Monitor, start: Candidate, settings: Settings, first: int = FIRST_CHECK
) -> None:
    """Run FDRS, and the finish if that promises to finish sooner, until there is a verdict."""
    steered = settings.step is not None or settings.relaxation is not None
    if not steered and plan.uses_working_sets:
        if _working_sets(plan, monitor, start, settings):
            return
        plan.rounds = plan.inner = None
        start = monitor.last.point if monitor.last else start
    if not steered and plan.starts_forward():
        if _forward(plan, monitor, start, first):
            return
        start = monitor.best.point if monitor.best and monitor.best.error < np.inf else start
    twin = None if steered else plan.lifted_twin()
    if twin is not None and _compiled(plan, twin, monitor, start, first):
        return
    _lifted_and_finish(plan, monitor, start, settings, first, twin_tried=twin is not None)


def _working_sets(plan: Plan, monitor: Monitor, start: Candidate, settings: Settings) -> bool:
    """A set that grows large gives way to steps on pairs, and goes on from there if they stall."""
    program, merged, rounds = plan.program, plan.merged, plan.rounds
    assert merged is not None and rounds is not None
    solve = partial(_solve_part, plan, monitor.budget, settings)
    rival = pairs_cost(program) if settings.polish and plan.pairs_pay else np.inf
    before = monitor.budget.iterations
    if rounds.run(merged, monitor, start, solve, rival):
        return True
    if rival == np.inf:
        return False
    if monitor.budget.iterations == before and monitor.run(plan.forward(start.x), rival):
        return True  # no set was small enough for a round, and FDRS always runs first
    if (trial := monitor.last) is None or monitor.broke_down:
        return False
    steps = PairSteps(program, trial.point.x, trial.error)
    if monitor.finish(steps, sweep_cost(program), PAIR_STEPS):
        return True
    plan.pairs_pay = False
    return rounds.run(merged, monitor, reached(plan, monitor.last), solve)


def _solve_part(
    plan: Plan, budget: Budget, settings: Settings, part: Part, looseness: float
) -> Candidate | None:
    settings = replace(
        settings, eps_abs=looseness * settings.eps_abs, eps_rel=looseness * settings.eps_rel
    )
    inner = plan.for_part(part.program, part.units)
    monitor = Monitor(inner.judge(settings), budget, recorded=False)
    iterate(inner, monitor, part.start, settings)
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


def _compiled(plan: Plan, twin: Twin, monitor: Monitor, start: Candidate, first: int) -> bool:
    """FDRS and one finish. What they leave undecided is for the original's many attempts."""
    polish = monitor.settings.polish
    if not isinstance(monitor.judge, CompiledJudge):
        monitor.judge = CompiledJudge(twin, monitor.settings)
    lifted = CompiledLifted(twin, start, plan.level, certifies=not polish)
    step, whole = finish_cost(twin, lifted.counts)
    if plan.finishes % RETRIAL >= 2:
        whole = min(whole, first * lifted.cost())
    done = monitor.run(lifted, whole if polish else np.inf, first)
    if not (done or monitor.broke_down or has_time(step)):
        done = monitor.run(lifted)
    plan.level, plan.finishes = lifted.core.level, 0 if done else plan.finishes + 1
    if done and not monitor.broke_down:
        lifted.leave_factor()
    del lifted  # the finish can use its memory
    if done or not polish:
        return done
    start = reached(plan, monitor.last)
    return screened_finish(plan, monitor, start, whole) or compiled_finish(
        twin, monitor, start, step
    )


def _lifted_and_finish(
    plan: Plan, monitor: Monitor, start: Candidate, settings: Settings, first: int, twin_tried: bool
) -> None:
    """A finish that fails leaves FDRS to go on from its own state, which it never touches."""
    program = plan.program
    remote: Any = None if program.remote_copies is None else program.smooth[program.remote_copies]
    route = Lifted if remote is None else remote.function.route()
    lifted = route(program, plan.metric, start, settings.step, settings.relaxation)
    # Even planning the finish takes time, so FDRS first races the least that it could cost.
    least = plan.finish_cost() if settings.polish and not plan.is_remote else np.inf
    if monitor.run(lifted, least, first):
        return
    if least < np.inf:
        usable = not monitor.broke_down
        for cost, finish in finishes(plan, monitor, least, first == WARM_CHECK, twin_tried):
            if usable and cost > 2 * least:
                if monitor.run(lifted, cost):
                    return
                usable = not monitor.broke_down
            if finish():
                return
        if usable and monitor.run(lifted):
            return
    raise Stop("rounding")
