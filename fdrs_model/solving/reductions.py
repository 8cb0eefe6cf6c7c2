"""Complex, geometric and quasiconvex problems, through CVXPY's reductions to real convex ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp

from fdrs_model.canon.affine.variables import require_continuous
from fdrs_model.canon.answers.audit import GROSS
from fdrs_model.canon.expressions.copies import with_constants
from fdrs_model.canon.expressions.evaluation import Evaluator, dense, objective_at
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.problem import NOT_DCP
from fdrs_model.engine.monitor import Budget
from fdrs_model.engine.settings import Settings
from fdrs_model.solving.bisection import bisect
from fdrs_model.solving.complex_parts import as_real
from fdrs_model.solving.solve import MISREAD, Solved, solve_convex
from fdrs_model.solving.workspace import Workspace

# For each set of rules, CVXPY's error and the words that it opens with.
REFUSALS = {
    "DCP": (cp.DCPError, NOT_DCP),
    "DGP": (cp.error.DGPError, "Problem does not follow DGP rules."),
    "DQCP": (cp.error.DQCPError, "The problem is not DQCP."),
}


@dataclass(frozen=True)
class Grammar:
    """The rules that the problem follows, beyond DCP."""

    gp: bool = False
    qcp: bool = False
    low: float | None = None  # what is known of a quasiconvex problem's optimal value
    high: float | None = None


def solve(
    problem: cp.Problem,
    budget: Budget,
    grammar: Grammar,
    on_read: Callable[[Workspace], None] | None = None,
) -> Solved:
    workspace = Workspace.of(problem)
    reading = workspace.reading
    if not (grammar.gp or grammar.qcp or reading.is_complex):
        return solve_convex(workspace, budget, on_read)
    if grammar.qcp and not problem.is_dcp():
        _require(problem, "DQCP")
        _require_values(workspace)
        return bisect(
            problem, budget, grammar.low, grammar.high, lambda p, b: solve(p, b, Grammar())
        )
    if not (grammar.gp or reading.is_complex):
        return solve_convex(workspace, budget, on_read)
    reduced, invert = real_convex(problem, grammar.gp)
    solved = solve_convex(Workspace(reduced), budget, on_read)
    solved.solution = invert(solved.solution)
    if solved.solution.primal_vars:
        _evaluate(problem, solved, budget.settings, grammar.gp)
    return solved


def _evaluate(problem: cp.Problem, solved: Solved, settings: Settings, gp: bool) -> None:
    """Report the user's own objective, which a fault in the reduction would have changed."""
    solution, at = solved.solution, Evaluator(solved.solution.primal_vars)
    if (own := objective_at(problem, at)) is None:
        return
    miss, solution.opt_val = abs(own - solution.opt_val), own
    size = abs(own) * (1 + abs(np.log(own))) if gp else abs(own)
    if solution.status == cp.OPTIMAL and miss > GROSS * settings.tolerance * size:
        size = float(dense(at.magnitude(problem.objective.expr)).item().real)
        if miss > GROSS * (settings.tolerance * size + settings.eps_abs):
            solution.status, solved.reason = cp.OPTIMAL_INACCURATE, MISREAD


def real_convex(problem: cp.Problem, gp: bool) -> tuple[cp.Problem, Callable[[Any], Any]]:
    """The reduced problem, and the way back for its solution."""
    _require_values(Workspace.of(problem))
    if not gp:
        _require(problem, "DCP")
        return as_real(problem)
    _require(problem, "DGP")
    reduction = Dgp2Dcp()
    reduced, inverse = reduction.apply(problem)
    reduction.update_parameters(problem)
    for leaf, logarithm in reduction.canon_methods._variables.items():
        if leaf.value is not None:
            logarithm.save_value(np.log(dense(leaf.value)))
    reduced = with_constants(reduced)  # an exponent may be a parameter of any sign
    return reduced, lambda solution: reduction.invert(solution, inverse)


def _require_values(workspace: Workspace) -> None:
    for leaf in workspace.reading.variables:  # a reduction may drop the attribute
        require_continuous(leaf)
    workspace.reading.data.refresh(workspace.reading.parameters)
    workspace.reading.invalidate()


def _require(problem: cp.Problem, rules: str) -> None:
    for part in [problem.objective, *problem.constraints]:
        if not getattr(part, f"is_{rules.lower()}")():
            error, opening = REFUSALS[rules]
            named = describe(part.expr if part is problem.objective else part)
            raise error(f"{opening} The term {named} is not {rules}.")
