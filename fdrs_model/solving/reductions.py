"""Complex, geometric and quasiconvex problems, solved as real convex ones."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.variables import is_marked
from fdrs_model.canon.answers.audit import GROSS
from fdrs_model.canon.expressions.constants import require_values
from fdrs_model.canon.expressions.evaluation import Evaluator, dense
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.problem import NOT_DCP, Reading
from fdrs_model.canon.reductions.base import Reduction
from fdrs_model.canon.reductions.complex_parts import ComplexParts
from fdrs_model.canon.reductions.logarithms import NOT_DGP, Logarithms
from fdrs_model.canon.reductions.posynomials import is_dgp
from fdrs_model.engine.budget import Budget
from fdrs_model.engine.settings import Settings
from fdrs_model.solving.bisection import bisect
from fdrs_model.solving.solve import MISREAD, OnRead, Solve, Solved, solve_convex
from fdrs_model.solving.workspace import Workspace

# For each set of rules: its test, CVXPY's error, and the words that the error opens with.
RULES: dict[str, tuple[Callable[[Any], bool], type[Exception], str]] = {
    "DCP": (methodcaller("is_dcp"), cp.DCPError, NOT_DCP),
    "DGP": (is_dgp, cp.error.DGPError, NOT_DGP),
    "DQCP": (methodcaller("is_dqcp"), cp.error.DQCPError, "The problem is not DQCP."),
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
    on_read: OnRead | None = None,
    real: Solve = solve_convex,
) -> Solved:
    """`real` solves the real problem, with no other rules than DCP's, that each comes down to."""
    workspace = Workspace.of(problem)
    reading = workspace.reading
    if grammar.qcp and not problem.is_dcp():
        _require(problem, "DQCP")
        require_values(reading.parameters)
        return bisect(
            problem,
            budget,
            grammar.low,
            grammar.high,
            lambda p, b: solve(p, b, Grammar(), None, real),
        )
    if not (grammar.gp or reading.is_complex):
        return real(workspace, budget, on_read)
    kept = list(reading.reductions.values())
    reduction = reduced(reading, grammar.gp)
    inner = Workspace.of(reduction.problem)
    inner.is_logarithm = grammar.gp
    reduction.hand_down(inner.reading.variables)
    with budget.restoring(reduction.point):
        solved = real(inner, budget, on_read)
    solution = solved.solution = reduction.restored(solved.solution)
    solved.ray = solved.ray and reduction.ray(solved.ray)
    at = Evaluator(solution.primal_vars)
    agrees = not (grammar.gp and at.point) or _objective_agrees(
        reading, solved, at, budget.settings
    )
    if solution.status == cp.OPTIMAL and not (agrees and reduction.constraints_agree(at)):
        solution.status, solved.reason = cp.OPTIMAL_INACCURATE, MISREAD
    if solved.reason == MISREAD:
        reading.reductions.clear()
        if reduction in kept:  # data may have been edited in place since they were reduced
            return solve(problem, budget, grammar, on_read, real)
    return solved


def _objective_agrees(reading: Reading, solved: Solved, at: Evaluator, settings: Settings) -> bool:
    """Report a geometric problem's own objective, which a fault in the reduction would change."""
    cost, solution = reading.problem.objective.expr, solved.solution
    if (own := reading.objective(at)) is None:
        return True
    miss, solution.opt_val = abs(own - solution.opt_val), own
    if not miss > GROSS * settings.tolerance * abs(own) * (1 + abs(np.log(own))):
        return True
    size = float(dense(at.magnitude(cost)).item())
    return miss <= GROSS * (settings.tolerance * size + settings.eps_abs)


def reduced(reading: Reading, gp: bool) -> Reduction:
    """The problem's reduction, which is kept for as long as it holds."""
    require_values(reading.parameters)
    for leaf in reading.variables:  # its stand-in would drop the attribute
        if (gp or leaf.is_complex()) and is_marked(leaf):
            raise cp.SolverError(
                f"The variable '{describe(leaf)}' is integer or boolean, which "
                + (
                    "gp=True does not allow. List its values with cp.FiniteSet instead."
                    if gp
                    else "a complex one cannot be. Make it from two real variables instead."
                )
            )
    kind = Logarithms if gp else ComplexParts
    if (reduction := reading.reductions.get(kind)) is None or not reduction.holds():
        _require(reading.problem, "DGP" if gp else "DCP")
        reduction = kind(reading.problem, reading.variables)
        if isinstance(reduction, ComplexParts):
            Workspace.of(reduction.problem).reading.objective = reduction.objective
        reading.reductions[kind] = reduction
    return reduction


def _require(problem: cp.Problem, rules: str) -> None:
    follows, error, opening = RULES[rules]
    for part in [problem.objective, *problem.constraints]:
        if not follows(part):
            named = describe(part.expr if part is problem.objective else part)
            raise error(f"{opening} The term {named} is not {rules}.")
