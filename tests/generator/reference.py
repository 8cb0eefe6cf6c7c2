"""Clarabel's answer, for what a model's construction does not tell."""

import cvxpy as cp

STRICT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def optimal_value(problem, **settings):
    """None unless Clarabel found it."""
    try:
        problem.solve(solver="CLARABEL", canon_backend="SCIPY", warm_start=False, **settings)
    except Exception:  # CVXPY cannot compile every model that it accepts
        return None
    return problem.solution.opt_val if problem.status == cp.OPTIMAL else None


def is_confirmed(problem, value, accuracy):
    """Whether Clarabel finds the value again by another path, to stricter tolerances."""
    again = optimal_value(problem, equilibrate_enable=False, max_step_fraction=0.9, **STRICT)
    return again is not None and abs(again - value) <= accuracy * (1 + abs(value))
