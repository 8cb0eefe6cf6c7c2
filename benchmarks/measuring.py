"""One timed solve in a child process, judged from CVXPY's side."""

import multiprocessing
import resource
import sys
import time
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import fdrs_model  # noqa: F401
from benchmarks.model import Model

TOLERANCE = 1e-4
WARM_UP_SIZE = 0.02


@dataclass(frozen=True)
class Run:
    solver: str
    status: str
    seconds: float = np.inf
    value: float = np.nan
    violation: float = np.nan
    megabytes: float = np.nan
    finish_steps: int = 0

    @property
    def feasible(self) -> bool:
        return self.status == cp.OPTIMAL and self.violation <= TOLERANCE and np.isfinite(self.value)

    def agrees(self, value: float) -> bool:
        return self.feasible and abs(self.value - value) <= TOLERANCE * abs(value)


def _magnitude(expr: cp.Expression) -> np.ndarray:
    if isinstance(expr, cp.atoms.affine.affine_atom.AffAtom):
        return abs(expr.numeric([_magnitude(arg) for arg in expr.args]))
    return abs(expr.value)


def _size(row: cp.Constraint) -> np.ndarray | float:
    if isinstance(row, (cp.SOC, cp.FiniteSet)):
        return _magnitude(row.args[0])
    if isinstance(row, (cp.constraints.PSD, cp.ExpCone)):
        return max(np.max(_magnitude(arg)) for arg in row.args)
    return _magnitude(row.expr) if row.shape == row.expr.shape else 0.0


def violation(problem: cp.Problem) -> float:
    """The worst row, each over 1 + its own size."""
    rows = problem.constraints + [c for v in problem.variables() for c in v.domain]
    return max((float(np.max(row.violation() / (1 + _size(row)))) for row in rows), default=0.0)


def solve(problem: cp.Problem, solver: str) -> None:
    if solver == "FDRS":
        problem.solve(method="fdrs")
    elif solver == "SCIP":  # to the gap that FDRS stops at
        problem.solve(solver=solver, scip_params={"limits/gap": TOLERANCE})
    else:
        problem.solve(solver=solver)


def _child(pipe, model: Model, size: float, solver: str) -> None:
    warnings.simplefilter("ignore")
    try:
        solve(model.build(np.random.default_rng(0), WARM_UP_SIZE), solver)
        problem = model.build(np.random.default_rng(0), size)
        pipe.send(None)
        start = time.perf_counter()
        solve(problem, solver)
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        pipe.send(None)
        value = float(problem.objective.value)
        if solver != "FDRS" and not np.isfinite(value):  # a hair outside an atom's domain
            value = float(problem.solution.opt_val)
        megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        stages = problem.solver_stats.extra_stats.stage_iterations if solver == "FDRS" else {}
        steps = stages.get("polish", 0)
        pipe.send(Run(solver, problem.status, seconds, value, violation(problem), megabytes, steps))
    except Exception as error:
        pipe.send(Run(solver, type(error).__name__))


def measure(model: Model, solver: str, size: float = 1.0, limit: float = 60.0) -> Run:
    """The whole of `problem.solve` with default options, after one tiny solve of the same kind."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_child, args=(theirs, model, size, solver))
    child.start()
    theirs.close()
    try:
        for wait in (600, limit, 600):  # building, solving, judging
            if not ours.poll(wait):
                return Run(solver, "time limit")
            if (run := ours.recv()) is not None:
                return run
    except EOFError:
        pass
    finally:
        child.kill()
        child.join()
    return Run(solver, "crashed")
