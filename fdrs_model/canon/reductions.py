"""Complex, geometric and quasiconvex problems, through CVXPY's reductions to real convex ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.reductions.eval_params import EvalParams

from fdrs_model.canon.bisection import bisect
from fdrs_model.canon.naming import describe
from fdrs_model.canon.session import Session, Solved
from fdrs_model.canon.values import Evaluator, dense
from fdrs_model.engine.monitor import Budget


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
    on_plan: Callable[[Session], None] | None = None,
) -> Solved:
    session = Session.of(problem)
    reading = session.reading
    assert reading is not None
    if not (grammar.gp or grammar.qcp or reading.is_complex):
        return session.solve(budget, on_plan)
    if grammar.qcp and not problem.is_dcp():
        _require(problem, "is_dqcp", cp.error.DQCPError, "DQCP")
        _require_values(session)
        return bisect(
            problem, budget, grammar.low, grammar.high, lambda p, b: solve(p, b, Grammar())
        )
    if not (grammar.gp or reading.is_complex):
        return session.solve(budget, on_plan)
    reduced, invert = real_convex(problem, grammar.gp)
    solved = Session(reduced).solve(budget, on_plan)
    solved.solution = invert(solved.solution)
    if solved.solution.primal_vars and grammar.gp:
        solved.solution.opt_val = float(
            dense(Evaluator(solved.solution.primal_vars).value(problem.objective.expr)).item()
        )
    return solved


def real_convex(problem: cp.Problem, gp: bool) -> tuple[cp.Problem, Callable[[Any], Any]]:
    """The reduced problem, and the way back for its solution."""
    _require_values(Session.of(problem))
    if gp:
        _require(problem, "is_dgp", cp.error.DGPError, "DGP")
    else:
        _require(problem, "is_dcp", cp.DCPError, "DCP")
    reduction = Dgp2Dcp() if gp else Complex2Real()
    reduced, inverse = reduction.apply(problem if gp else EvalParams().apply(problem)[0])
    reduction.update_parameters(problem)
    if gp:
        reduced = EvalParams().apply(reduced)[0]  # an exponent may be a parameter of any sign

    def invert(solution: Any) -> Any:
        if not gp and solution.dual_vars:  # it expects a dual for every constraint that it split
            solution.dual_vars = _Lenient(solution.dual_vars)
        return reduction.invert(solution, inverse)

    return reduced, invert


class _Lenient(dict[int, Any]):
    def __missing__(self, key: int) -> Any:
        return 0.0


def _require_values(session: Session) -> None:
    assert session.reading is not None
    session.reading.data.refresh(session.reading.parameters)
    session.reading.invalidate()


def _require(problem: cp.Problem, test: str, error: type[Exception], rules: str) -> None:
    for part in [problem.objective, *problem.constraints]:
        if not getattr(part, test)():
            named = describe(part.expr if part is problem.objective else part)
            raise error(f"The problem is not {rules}: {named} does not follow the {rules} rules.")
