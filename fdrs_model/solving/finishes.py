"""The ways to finish once FDRS has given way, in the order in which they are tried."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from fdrs_model.engine.compiled.costs import counts_of, finish_cost
from fdrs_model.engine.compiled.stages import interior_steps
from fdrs_model.engine.compiled.twin import Twin
from fdrs_model.engine.finish.expanded import projected
from fdrs_model.engine.finish.finish import USUAL_STEPS, has_barriers
from fdrs_model.engine.finish.interior_stage import InteriorStage
from fdrs_model.engine.monitor import Monitor
from fdrs_model.engine.program import Candidate, Finishing, Program
from fdrs_model.engine.units import Units
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.deadline import has_time
from fdrs_model.planning.routes import Plan
from fdrs_model.planning.working_sets.screening import screened

INTERIOR_STEPS, MULTIPLIER_STEPS, WARM_STEPS = 100, 200, 10  # the most of each


def finishes(
    plan: Plan, monitor: Monitor, least: float, continued: bool, twin_tried: bool
) -> Iterator[tuple[float, Callable[[], bool]]]:
    """Each with its cost. None is planned until those before it have failed."""
    if not twin_tried:
        raced = monitor.last
        yield least, lambda: screened_finish(plan, monitor, reached(plan, raced), least)
        monitor.last = raced  # a part's point may be far off
        with suppress(MemoryError):
            twin = plan.twins.for_finish(plan.units)
            if twin is not None and (counts := counts_of(twin)).fits:
                step, whole = finish_cost(twin, counts)
                yield (
                    whole,
                    lambda: compiled_finish(twin, monitor, reached(plan, monitor.last), step),
                )
    with suppress(MemoryError):
        step = plan.finish.step_cost
        yield plan.finish_cost(), lambda: _numpy_finish(plan, monitor, continued, step)


def reached(plan: Plan, trial: Trial | None) -> Candidate:
    if trial and np.isfinite(trial.point.x).all():
        return trial.point
    return projected(plan.program, np.zeros(plan.program.size))


def screened_finish(plan: Plan, monitor: Monitor, start: Candidate, whole: float) -> bool:
    """`whole` is what the finish would take on all rows and columns."""
    with suppress(MemoryError):
        stage = screened(plan.program, plan.units, start, _steps_on, whole)
        return stage is not None and monitor.finish(stage, whole / USUAL_STEPS, INTERIOR_STEPS)
    return monitor.verdict is not None


def _steps_on(
    program: Program, units: Units, start: Candidate
) -> tuple[InteriorStage, float] | None:
    plan = Plan(program, units)
    if (twin := plan.twins.for_finish(units)) is not None and (counts := counts_of(twin)).fits:
        steps = interior_steps(twin, start)
        return None if steps is None else (steps, finish_cost(twin, counts)[0])
    if not has_barriers(program):
        return None
    return plan.finish.interior_steps(start), plan.finish.step_cost


def compiled_finish(twin: Twin, monitor: Monitor, start: Candidate, step: float) -> bool:
    if twin.core.has_prohibitive_costs() or not has_time(step):
        return False
    with suppress(MemoryError):
        steps = interior_steps(twin, start)
        return steps is not None and monitor.finish(steps, step, INTERIOR_STEPS)
    return monitor.verdict is not None


def _numpy_finish(plan: Plan, monitor: Monitor, continued: bool, step: float) -> bool:
    with suppress(MemoryError):
        attempts = _attempts(plan, monitor, continued)
        return has_time(step) and any(monitor.finish(stage, step, most) for stage, most in attempts)
    del plan.finish  # FDRS can use its memory
    return monitor.verdict is not None


def _attempts(plan: Plan, monitor: Monitor, continued: bool) -> Iterator[tuple[Finishing, int]]:
    """Each with the most steps that it may take. The next is asked for only if one fails."""
    finish, cold = plan.finish, reached(plan, None)
    level = plan.metric.levels.level if plan.metric.levels else 1.0
    start = reached(plan, monitor.last)
    if finish.interior and (costs := monitor.judge.scales.capped_costs()) is not None:
        # The answer is the same if those variables rest on their bounds, which the test will see.
        yield finish.with_costs(costs).interior_steps(cold), INTERIOR_STEPS
    if finish.interior:
        if finish.is_nearly_smooth:
            yield finish.multiplier_steps(start, level), 2 * WARM_STEPS
        elif continued and finish.lands and plan.warm_steps_pay:
            yield finish.multiplier_steps(start, level), WARM_STEPS
            plan.warm_steps_pay = False
        yield finish.interior_steps(start), INTERIOR_STEPS
    later = reached(plan, monitor.last)
    if finish.lands:
        yield finish.multiplier_steps(later, level), MULTIPLIER_STEPS
    if finish.interior:
        # The data may not have told the units: a variable above an exponential can be of any size.
        yield finish.interior_steps(later, own_units=True), INTERIOR_STEPS
        yield finish.interior_steps(cold), INTERIOR_STEPS
