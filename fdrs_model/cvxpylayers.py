"""FDRS as the solver of cvxpylayers' own layers."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpylayers.interfaces.base import SolverInterface

from fdrs_model.derivatives import of_problems
from fdrs_model.derivatives.attributes import allowed_part
from fdrs_model.derivatives.doubts import require_solution

__all__ = ["solver"]


def solver(**options: Any) -> Any:
    """For `CvxpyLayer(problem, parameters, variables, solver=solver())`, with FDRS's options."""

    def solve_and_state(problem: cp.Problem, **own: Any) -> tuple[float, Any]:
        value = problem.solve(method="fdrs", **options | own | {"requires_grad": True})
        require_solution(problem.status)
        kept = problem._solver_cache[of_problems.KEY]
        return value, (kept.instance, kept.doubts)

    def gradient(problem: cp.Problem, state: Any) -> None:
        duals = (leaf for own in problem.constraints for leaf in own.dual_variables)
        if any(leaf.gradient is not None and np.any(leaf.gradient) for leaf in duals):
            raise cp.SolverError("FDRS differentiates the variables, and not the duals.")
        # The layer sets the gradients of its own variables alone. The others have none.
        for leaf, own in of_problems.gradients(state[0], state[1], 0.0).items():
            leaf.gradient = allowed_part(leaf, own)
        for leaf in problem.variables():
            leaf.gradient = None

    return SolverInterface.from_parametric_functions(
        lambda problem, **own: solve_and_state(problem, **own)[0], solve_and_state, gradient
    )
