"""The solve method, and which solves reach it without naming it as one."""

from functools import cache
from typing import Any

import cvxpy as cp

from fdrs_model import core
from fdrs_model.canon.answers import writing
from fdrs_model.canon.answers.caller import warn
from fdrs_model.canon.empty import naming_empty_atoms
from fdrs_model.derivatives import of_problems
from fdrs_model.reports.watch import Watch
from fdrs_model.solving import defaults, options, reductions
from fdrs_model.solving.scope import holding, with_room
from fdrs_model.solving.solve import Solved
from fdrs_model.solving.workspace import Workspace


def solve(problem: cp.Problem, *args: Any, **keywords: Any) -> float:
    given = options.by_keyword(args, keywords)
    if not given.keys().isdisjoint(options.OF_DERIVATIVES):
        return of_problems.solve(problem, given, solve)
    settings, grammar = options.parse(problem, args, keywords)
    _warn_once_without_core()
    watch = Watch(problem, settings, grammar)
    with watch:
        solved = _solved(problem, watch, grammar)
    result = watch.result(solved)
    setup = result.seconds["reading"] + result.seconds["planning"]
    stats = writing.statistics(setup, sum(result.seconds.values()), result.iterations, result)
    variables = Workspace.of(problem).reading.variables
    writing.write(problem, variables, solved.solution, solved.reason, stats)
    return problem.value


@with_room
def _solved(problem: cp.Problem, watch: Watch, grammar: reductions.Grammar) -> Solved:
    with holding(), naming_empty_atoms(problem):
        return reductions.solve(problem, watch.budget, grammar, watch.planned)


@cache
def _warn_once_without_core() -> None:
    if core.absence is not None:
        warn(
            "FDRS is running without its compiled core, so small and sparse models take several "
            f"times as long. {core.absence} Set FDRS_COMPILED=0 to do without it, and this warning."
        )


def claim(
    problem: cp.Problem, args: tuple[Any, ...], keywords: dict[str, Any]
) -> dict[str, Any] | None:
    """The keywords for `solve`, or None if this call is for CVXPY's own solvers."""
    solver = args[0] if args else keywords.get("solver")
    if isinstance(solver, str) and solver.upper() == writing.KEY:
        return options.by_keyword(args, keywords)
    if (block := defaults.present_block()) is None:
        return None
    keywords = options.by_keyword(args, keywords)
    return block.translated(keywords) if block.takes(problem, keywords) else None
