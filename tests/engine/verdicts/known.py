"""Models whose answers are known, and the check that a solve finds them."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model  # noqa: F401


@dataclass(frozen=True)
class Known:
    """A model with its optimal value or its status, and by how much its rows may be missed."""

    problem: cp.Problem
    answer: float | str
    miss: float = 1e-3


def least(cost, rows=()):
    return cp.Problem(cp.Minimize(cost), list(rows))


def shifted(build, level, miss=1e-3):
    """A model whose value does not depend on the level, so that Clarabel may solve it at zero."""
    reference = build(0.0)
    reference.solve(solver="CLARABEL")
    assert reference.status == cp.OPTIMAL
    return Known(build(level), reference.value, miss)


def check(known, max_iters=500, **options):
    """The verdict is right, and comes within `max_iters`."""
    problem = known.problem
    problem.solve(method="fdrs", max_iters=max_iters, **options)
    if isinstance(known.answer, str):
        assert problem.status == known.answer
        return
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(known.answer, rel=1e-3, abs=0)
    if known.miss < np.inf:
        assert all(np.max(row.violation()) <= known.miss for row in problem.constraints)
