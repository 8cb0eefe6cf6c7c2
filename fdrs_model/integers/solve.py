"""A whole solve of a real problem, by branch and bound if it has integers."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from fdrs_model.canon.answers.last_check import Verifier
from fdrs_model.canon.answers.writing import NO_POINT
from fdrs_model.canon.rules.finite_sets import choose_members, on_sets
from fdrs_model.engine.budget import Budget, Check, Stop
from fdrs_model.functions.piecewise import is_polyhedral
from fdrs_model.integers.effort import Effort
from fdrs_model.integers.goal import Goal
from fdrs_model.integers.incumbent import Unbounded
from fdrs_model.integers.search import RelaxationUnbounded, Search
from fdrs_model.linear.deadline import OutOfTime, until
from fdrs_model.planning.model import Answer, Model
from fdrs_model.solving import limits
from fdrs_model.solving.rays import ray_for_user
from fdrs_model.solving.solve import (
    MISREAD,
    OnRead,
    Solved,
    read,
    solution_for,
    solve_convex,
    within_limits,
)
from fdrs_model.solving.solver import Solver
from fdrs_model.solving.workspace import Workspace

SPACING = 1.2  # of the nodes between two checks that have no better point to report
MOST_APART = 50  # steps of the search, so that a callback is heard


def solve(workspace: Workspace, budget: Budget, on_read: OnRead | None = None) -> Solved:
    if not workspace.reading.has_integers:
        return solve_convex(workspace, budget, on_read)
    if budget.settings.plain:
        raise ValueError("plain=True is for convex problems, and this one has integer variables.")
    return within_limits(_solve, workspace, budget, on_read)


def _solve(workspace: Workspace, budget: Budget, on_read: OnRead | None) -> Solved:
    reading, settings = workspace.reading, budget.settings
    with limits.time_to_read(budget):
        model, kept, seconds = read(reading, budget)
        if on_read is not None:
            on_read(workspace)
    if not (integers := reading.reader.integers()).size:
        return solve_convex(workspace, budget)
    goal = Goal(settings.mip_gap, reading.sign, workspace.is_logarithm)
    search, status, reason = Search(model, integers, reading, goal, Effort(budget)), None, None
    report = _Report(budget)
    try:
        deadline = until(budget.started + (settings.time_limit or np.inf))
        with deadline, budget.restoring(reading.point):
            status = _run(search, workspace, model, report)
    except Stop as stop:
        reason = str(stop)
    except (OutOfTime, KeyboardInterrupt) as error:
        reason = "time_limit" if isinstance(error, OutOfTime) else "interrupt"
    except MemoryError:
        if search.incumbent.best is None:
            raise
        reason = "memory"
    solved = _concluded(workspace, model, search, status, reason)
    if solved.reason == MISREAD:
        reading.invalidate()
        if kept:  # data may have been edited in place since they were read
            return solve(workspace, budget)
    if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        solved.ray = _ray(workspace, model, search.effort)
    report.record(search, is_last=True)
    return replace(solved, seconds=seconds)


def _run(search: Search, workspace: Workspace, model: Model, report: "_Report") -> str | None:
    """The status, where it is not that of the tree."""
    reading, held = workspace.reading, None
    if search.effort.settings.warm_start:
        held = reading.start()
    if held is not None:
        choose_members(reading.fragments, held)
    try:
        search.run(held, report)
    except Unbounded:
        return cp.UNBOUNDED
    except RelaxationUnbounded:
        return _unbounded_or_infeasible(model, search)
    return None


def _unbounded_or_infeasible(model: Model, search: Search) -> str:
    """Any whole point starts a ray, if the constraints are linear or the ray moves no integer."""
    limited = [term for term in model.terms if not term.function.finite]
    sets = tuple(replace(t, function=t.function.domain() or t.function) for t in limited)
    bare = Search(
        Model(0.0, np.zeros(model.size), sets),
        search.integers,
        None,
        replace(search.goal, level=None),
        search.effort,
    )
    if search.incumbent.best is None:
        bare.run(None, lambda _: None)
        if bare.incumbent.best is None:
            return (
                cp.INFEASIBLE if bare.tree.bound == np.inf else cp.settings.INFEASIBLE_OR_UNBOUNDED
            )
    is_sure = search.has_bounded_integers or all(is_polyhedral(term.function) for term in sets)
    if not is_sure and bare.incumbent.best is not None:
        try:
            search.incumbent.offer(bare.incumbent.best.x[search.integers])
        except Unbounded:
            is_sure = True
    return cp.UNBOUNDED if is_sure else cp.UNBOUNDED_INACCURATE


def _ray(workspace: Workspace, model: Model, effort: Effort) -> dict[int, Any] | None:
    """That of the relaxation, on the model's own columns."""
    simplified = workspace.simplified(model, plain=False)
    program = simplified.program
    try:
        found = effort.solve(Solver(program), program.at(np.zeros(program.size)), effort.settings)
    except Stop:
        return None
    return ray_for_user(workspace.reading, simplified, found, effort.budget)


def _concluded(
    workspace: Workspace, model: Model, search: Search, status: str | None, reason: str | None
) -> Solved:
    best, sign, bound = search.incumbent.best, search.goal.sign, search.tree.bound
    if status is None and best is None and bound == np.inf:
        status, reason = cp.INFEASIBLE, None
    if status is not None:
        value = {cp.INFEASIBLE: np.inf, cp.settings.INFEASIBLE_OR_UNBOUNDED: np.nan}.get(
            status, -np.inf
        )
        return Solved(Solution(status, sign * value, {}, {}, {}), None, (np.nan,) * 3, workspace)
    if best is None:
        nothing = Solution(cp.USER_LIMIT, np.nan, {}, {}, {})
        return Solved(nothing, (reason or "undecided") + NO_POINT, (np.nan,) * 3, workspace)
    x, is_placed = on_sets(workspace.reading.fragments, best.x)
    lower, upper = (np.where(is_placed, x, end) for end in best.bounds)
    verifier = Verifier(workspace.reading, search.effort.settings, lambda: (lower, upper))
    outcome = replace(best.outcome, answer=Answer(x, {}))
    solution, doubt = solution_for(workspace, model, outcome, verifier, partial(np.multiply, sign))
    solution.dual_vars = {}
    if bound >= search.incumbent.cutoff:
        reason = None
    elif doubt is None:
        solution.status = cp.USER_LIMIT if reason else cp.OPTIMAL_INACCURATE
        reason = reason or "undecided"
    return Solved(solution, doubt or reason, outcome.errors, workspace)


class _Report:
    """The search's checks: one for each better point, and others ever more rarely."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._best, self._due, self._steps = budget, object(), 0.0, 0

    def __call__(self, search: Search) -> None:
        self._steps += 1
        is_news = search.incumbent.best is not self._best
        if is_news or search.tree.nodes >= self._due or self._steps >= MOST_APART:
            self._best, self._due, self._steps = (
                search.incumbent.best,
                SPACING * search.tree.nodes,
                0,
            )
            self.record(search)

    def record(self, search: Search, is_last: bool = False) -> None:
        budget, goal, best = self._budget, search.goal, search.incumbent.best
        value, allowed = (np.inf, 0.0) if best is None else (best.value, best.allowed)
        errors = (np.nan, np.nan) if best is None else best.outcome.errors[:2]
        check = Check(
            budget.iterations,
            time.perf_counter() - budget.started,
            "tree",
            goal.for_user(value),
            budget.settings.tolerance * errors[0],
            budget.settings.tolerance * errors[1],
            goal.gap(value, search.tree.bound, allowed),
            goal.mip_gap,
            "branch and bound",
            goal.for_user(min(goal.as_value(search.tree.bound), value)),
            search.tree.nodes,
        )
        budget.history.append(check)
        x = None if best is None else best.x
        if not is_last and budget.observe and budget.observe(check, None, x):
            raise Stop("callback")
