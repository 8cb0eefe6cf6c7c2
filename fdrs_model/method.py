"""The registered solve method: read, plan, iterate, write back."""

import time
from typing import Any

import cvxpy as cp

from fdrs_model.canon import options, reductions, writing
from fdrs_model.canon.session import room_to_read
from fdrs_model.engine.monitor import Budget
from fdrs_model.reports.result import Result


def solve(problem: cp.Problem, *args: Any, **keywords: Any) -> float:
    settings, grammar = options.parse(problem, args, keywords)
    budget = Budget(settings)
    if settings.callback:
        budget.observe = lambda check: bool(settings.callback(check))
    with room_to_read():
        solved = reductions.solve(problem, budget, grammar)
    elapsed = time.perf_counter() - budget.started
    residuals = (settings.tolerance * error for error in solved.errors)
    result = Result(
        solved.solution.status,
        *residuals,
        settings.tolerance,
        budget.iterations,
        budget.stage_iterations,
        solved.seconds | budget.stage_seconds,
        budget.history,
        None,
    )
    writing.write(
        problem,
        solved,
        writing.statistics(solved.seconds.get("reading", 0.0), elapsed, budget.iterations, result),
    )
    return problem.value
