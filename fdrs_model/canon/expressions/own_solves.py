"""The value of a support function at a constant, for which CVXPY would call another solver."""

from typing import Any

import cvxpy as cp
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from fdrs_model.canon.expressions.naming import describe

PRECISION = 1e-8  # it becomes data, so it needs more digits than an answer does


def support(node: Any, direction: Any) -> float:
    bound, constraints = CANON_METHODS[type(node)](node, [cp.Constant(direction)])
    problem = cp.Problem(cp.Minimize(bound), constraints)
    problem.solve(method="fdrs", eps_rel=PRECISION)
    if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        raise cp.SolverError(f"FDRS could not find the value of the constant {describe(node)}.")
    return float(problem.value)
