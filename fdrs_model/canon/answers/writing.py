"""A solution put on the user's problem, as CVXPY's own solvers leave one."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats

from fdrs_model.canon.caller import warn
from fdrs_model.dsl.custom import CustomAtom

KEY = "FDRS"
NO_POINT = " with no point"  # after the reason why a search for integers stopped
ADVICE = {
    "max_iters": "it reached max_iters. Raise max_iters, or loosen eps_rel and eps_abs",
    "time_limit": "it reached time_limit. Raise time_limit, or loosen eps_rel and eps_abs",
    "memory": "memory ran out. Give the process more, or loosen eps_rel and eps_abs",
    "callback": "the callback stopped it. Solve again to continue from this point",
    "interrupt": "it was interrupted. Solve again to continue from this point",
    "rounding": "rounding errors took over. Loosen eps_rel and eps_abs, or try a built-in solver",
    "undefined": "a constraint has no value there. Keep its atoms' arguments inside their domains",
    "misread": "your expressions do not evaluate to what it read. Try a built-in solver",
    "max_nodes": "it reached max_nodes. Raise max_nodes or mip_gap",
    "undecided": "some relaxations could not be solved. Raise max_iters, or rescale the data",
    "bisection": "the bisection could not narrow its range. Give low and high, or loosen eps_rel",
}


def write(
    problem: cp.Problem, variables: list[Any], solution: Any, reason: str | None, stats: SolverStats
) -> None:
    """`Problem.unpack` would evaluate the objective again, and keep stale duals."""
    for leaf in variables:
        leaf.save_value(solution.primal_vars.get(leaf.id))
    for constraint in problem.constraints:
        dual: Any = solution.dual_vars.get(constraint.id)
        if dual is None or (len(constraint.dual_variables) > 1 and is_empty(dual)):
            for leaf in constraint.dual_variables:
                leaf.save_value(None)
        else:
            constraint.save_dual_value(dual)
    solution.attr = {
        cp.settings.SOLVE_TIME: stats.solve_time,
        cp.settings.SETUP_TIME: stats.setup_time,
        cp.settings.NUM_ITERS: stats.num_iters,
        cp.settings.EXTRA_STATS: stats.extra_stats,
    }
    problem._value, problem._status, problem._solution = solution.opt_val, solution.status, solution
    problem._solver_stats = stats
    problem._compilation_time, problem._solve_time = stats.setup_time, stats.solve_time
    if reason is not None:
        warn(_warning(problem, reason))


def is_empty(dual: Any) -> bool:
    """A rotated cone's dual is a list of parts, of unlike shapes."""
    return not isinstance(dual, list) and not np.size(dual)


def _warning(problem: cp.Problem, reason: str) -> str:
    if reason == "unread":
        return f"{KEY} has no point to return: reading the model takes longer than time_limit."
    if reason.endswith(NO_POINT):
        return f"{KEY} has found no whole point, as {ADVICE[reason.removesuffix(NO_POINT)]}."
    if reason == "rounding" and CustomAtom in problem.atoms():
        return (
            f"Solution may be inaccurate: {KEY} could not go on. Your own atom may have returned "
            "NaN or inf: set the variables' values to a start inside its domain, and solve again."
        )
    return f"Solution may be inaccurate: {KEY} returns its best point, as {ADVICE[reason]}."


def statistics(setup: float, seconds: float, iterations: int, result: Any) -> SolverStats:
    return SolverStats(KEY, seconds - setup, setup, iterations, result)
