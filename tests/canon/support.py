"""What the tests of reading share."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model  # noqa: F401
from fdrs_model.canon.problem import Reading
from fdrs_model.solving.scope import room_to_read

ITERATIONS = 5000


def random(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def solve(problem, status="optimal", **options):
    value = problem.solve(method="fdrs", **{"max_iters": ITERATIONS} | options)
    assert problem.status == status
    return value


def reference(problem, **options):
    """Clarabel's value. Its point is taken off the variables, lest we start from it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver="CLARABEL", canon_backend="SCIPY", **options)
    assert problem.status.startswith("optimal")
    value = problem.solution.opt_val
    for variable in problem.variables():
        variable.value = None
    return value


def close(value, tolerance=1e-4):
    return pytest.approx(value, rel=tolerance, abs=tolerance)


def agrees(objective, constraints=(), **options):
    """Solve, and hold the value and the point to Clarabel's value."""
    problem = cp.Problem(objective, list(constraints))
    expected = reference(problem, **options)
    assert solve(problem, **options) == close(expected)
    assert problem.objective.value == close(expected)
    for constraint in problem.constraints:
        if constraint.size:
            assert np.max(constraint.violation()) <= 2e-4
    return problem


def read(objective, constraints=()):
    reading = Reading(cp.Problem(cp.Minimize(objective), list(constraints)))
    with room_to_read():
        return reading.model()
