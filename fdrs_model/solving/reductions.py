"""Complex, geometric and quasiconvex problems, through CVXPY's reductions to real convex ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.reductions.eval_params import EvalParams

from fdrs_model.canon.affine.variables import require_continuous
from fdrs_model.canon.expressions.evaluation import Evaluator, objective_at
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.engine.monitor import Budget
from fdrs_model.solving.bisection import bisect
from fdrs_model.solving.complex_parts import as_real
from fdrs_model.solving.solve import Solved, solve_convex
from fdrs_model.solving.workspace import Workspace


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
        _require(problem, "is_dqcp", cp.error.DQCPError, "DQCP")
        _require_values(workspace)
        return bisect(
            problem, budget, grammar.low, grammar.high, lambda p, b: solve(p, b, Grammar())
        )
    if not (grammar.gp or reading.is_complex):
        return solve_convex(workspace, budget, on_read)
    reduced, invert = real_convex(problem, grammar.gp)
    solved = solve_convex(Workspace(reduced), budget, on_read)
    solved.solution = invert(solved.solution)
    if solved.solution.primal_vars and grammar.gp:
        own = objective_at(problem, Evaluator(solved.solution.primal_vars))
        solved.solution.opt_val = solved.solution.opt_val if own is None else own
    return solved


def real_convex(problem: cp.Problem, gp: bool) -> tuple[cp.Problem, Callable[[Any], Any]]:
    """The reduced problem, and the way back for its solution."""
    _require_values(Workspace.of(problem))
    if not gp:
        _require(problem, "is_dcp", cp.DCPError, "DCP")
        return as_real(problem)
    _require(problem, "is_dgp", cp.error.DGPError, "DGP")
    reduction = Dgp2Dcp()
    reduced, inverse = reduction.apply(problem)
    reduction.update_parameters(problem)
    reduced = EvalParams().apply(reduced)[0]  # an exponent may be a parameter of any sign
    return reduced, lambda solution: reduction.invert(solution, inverse)


def _require_values(workspace: Workspace) -> None:
    for leaf in workspace.reading.variables:  # a reduction may drop the attribute
        require_continuous(leaf)
    workspace.reading.data.refresh(workspace.reading.parameters)
    workspace.reading.invalidate()


def _require(problem: cp.Problem, test: str, error: type[Exception], rules: str) -> None:
    for part in [problem.objective, *problem.constraints]:
        if not getattr(part, test)():
            named = describe(part.expr if part is problem.objective else part)
            raise error(f"The problem is not {rules}: {named} does not follow the {rules} rules.")
