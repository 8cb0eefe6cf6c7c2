"""Shared by the tests of the engine and the planner."""

from inspect import signature

import cvxpy as cp
import pytest
from packaging.version import Version

import fdrs_model  # noqa: F401
from fdrs_model.solving.workspace import Workspace


def agree(build, rel=2e-5, **options):
    """Solve `build()` by FDRS and by Clarabel, check the values, and return ours."""
    ours, theirs = build(), build()
    ours.solve(method="fdrs", **options)
    theirs.solve(solver="CLARABEL")
    assert ours.status == theirs.status == cp.OPTIMAL
    assert ours.value == pytest.approx(theirs.solution.opt_val, rel=rel, abs=1e-7)
    return ours


def stages(problem):
    return problem.solver_stats.extra_stats.stage_iterations


def solver_of(problem):
    return Workspace.of(problem).solver


HAS_GEO_MEAN_AXIS = Version(cp.__version__) >= Version("1.9.3")
HAS_HUBER_SCALE = "t" in signature(cp.huber).parameters


def needs_cvxpy(version, reason):
    """For a test that meets a fault or a gap in an earlier CVXPY's own code."""
    pytest.importorskip("cvxpy", minversion=version, reason=f"before CVXPY {version}, {reason}")
    if Version(cp.__version__).is_devrelease:  # its branch may lack a fix that a release has
        pytest.skip(f"in an unreleased CVXPY, perhaps {reason}")
