"""Any solver's answer, measured by CVXPY's own arithmetic and not by the solver's."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.dsl.remote import RemoteNode


@dataclass(frozen=True)
class Judged:
    objective: float
    violation: float  # the largest, in the constraint's own units
    relative_violation: float  # each against its constraint's largest entry, or 1


def cold(objective: Any, constraints: list[Any]) -> cp.Problem:
    """A problem with no cache and no start. It clears the variables: for a child process only."""
    problem = cp.Problem(objective, constraints)
    for leaf in problem.variables():
        leaf.save_value(None)
    return problem


def judge(problem: cp.Problem) -> Judged | None:
    """None if the solver left no point."""
    variables = problem.variables()
    if problem.status not in cp.settings.SOLUTION_PRESENT or any(
        v.value is None for v in variables
    ):
        return None
    with np.errstate(all="ignore"):
        objective = _objective(problem)
        limits = problem.constraints + [limit for leaf in variables for limit in leaf.domain]
        if not np.isfinite(objective):  # just outside a domain: how far is then a violation
            objective = float(problem.solution.opt_val)
            limits += problem.objective.expr.domain
        pairs = np.array([(0.0, 0.0), *(pair for limit in limits for pair in _violations(limit))])
    return Judged(objective, *map(float, pairs.max(axis=0)))


def _objective(problem: cp.Problem) -> float:
    if any(issubclass(atom, RemoteNode) for atom in problem.atoms()):
        return float(problem.solution.opt_val)  # CVXPY's arithmetic would fetch every row
    return float(np.real(problem.objective.value))


def _violations(constraint: Any, domains: bool = True) -> list[tuple[float, float]]:
    if not constraint.size:
        return []
    sides = [np.abs(dense(arg.value)) for arg in constraint.args]
    size = max(float(np.max(side, initial=1.0, where=np.isfinite(side))) for side in sides)
    misses = np.abs(dense(constraint.residual))  # `violation` may take a norm of it
    # An atom just outside its domain is NaN or infinite, so the domain is measured in its place.
    limits = [] if np.isfinite(misses).all() or not domains else _domain(constraint)
    outside = [pair for limit in limits for pair in _violations(limit, domains=False)]
    if any(miss > 0 for miss, _ in outside):
        misses = misses[np.isfinite(misses)]
    worst = float(np.max(misses, initial=0.0))
    return [(worst, worst / size), *outside]


def _domain(constraint: Any) -> list[Any]:
    return [limit for arg in constraint.args for limit in arg.domain]
