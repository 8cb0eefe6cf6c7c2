"""The solve method, and which solves reach it without naming it as one."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import cvxpy as cp

from fdrs_model import core
from fdrs_model.canon.answers import writing
from fdrs_model.canon.caller import warn
from fdrs_model.canon.empty import naming_empty_atoms
from fdrs_model.canon.expressions.novelties import RSOC
from fdrs_model.derivatives import of_problems
from fdrs_model.integers.solve import solve as solve_real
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
        return reductions.solve(problem, watch.budget, grammar, watch.planned, solve_real)


@cache
def _warn_once_without_core() -> None:
    if core.absence is not None:
        warn(
            "FDRS is running without its compiled core, so small and sparse models take several "
            f"times as long. {core.absence} Set FDRS_COMPILED=0 to do without it, and this warning."
        )


def dispatch(
    built_in: Callable[..., Any],
    problem: cp.Problem,
    args: tuple[Any, ...],
    keywords: dict[str, Any],
) -> Any:
    """Solve by FDRS if the call is for it, and else by CVXPY's own solvers."""
    if names_us(args[0] if args else keywords.get("solver")):
        return solve(problem, **options.by_keyword(args, keywords))
    block = defaults.present_block()
    if block is None or not block.takes(problem, named := options.by_keyword(args, keywords)):
        return built_in(problem, *args, **keywords)
    if defaults.has_integers(problem):
        with suppress(cp.SolverError):
            return built_in(problem, *args, **keywords)
    return solve(problem, **block.translated(named))


def names_us(solver: Any) -> bool:
    return isinstance(solver, str) and solver.upper() == writing.KEY


def in_order(problem: cp.Problem, path: Any) -> Any:
    """A linear integer model is better left to any other solver on the path."""
    if not isinstance(path, list) or not (defaults.has_integers(problem) and _is_linear(problem)):
        return path
    return sorted(
        path, key=lambda entry: names_us(entry[0] if entry and type(entry) is tuple else entry)
    )


def _is_linear(problem: cp.Problem) -> bool:
    cones = (cp.SOC, RSOC, cp.ExpCone, cp.PowCone3D, cp.PowConeND, cp.PSD)
    sides = [problem.objective.expr, *(side for own in problem.constraints for side in own.args)]
    return not any(isinstance(own, cones) for own in problem.constraints) and all(
        side.is_pwl() for side in sides
    )
