"""Solving again: a regularization path against fresh problems, and a controller against OSQP."""

import time
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import sized
from benchmarks.measuring import solve
from benchmarks.model import Model
from benchmarks.options import Options
from benchmarks.registry import Groups, members
from benchmarks.tables import Table

PATH_SHAPES = ((100, 200), (500, 2000), (1000, 4000))
CONTROLLER_SHAPES = ((4, 2, 10), (12, 4, 20), (40, 12, 50))


def _seconds(problems: Iterator[cp.Problem], solver: str) -> list[float]:
    times = []
    for problem in problems:
        start = time.perf_counter()
        solve(problem, solver)
        times.append(time.perf_counter() - start)
        if problem.status != cp.OPTIMAL:
            raise RuntimeError(f"{solver} ended as {problem.status}")
    return times


def _shapes(shapes: tuple, size: float) -> list:
    return [shape if size == 1 else sized(size, *shape) for shape in shapes]


def _beside_fresh_problems(model: Model, size: float) -> None:
    table = Table("40-point lasso path", "one problem s", "fresh problems s", "speed-up")
    for rows, columns in _shapes(PATH_SHAPES, size):
        reused, fresh = (
            sum(_seconds(model.build(np.random.default_rng(0), rows, columns, anew), "FDRS"))
            for anew in (False, True)
        )
        table.row(f"{rows} × {columns}", reused, fresh, fresh / reused)


def _beside_warm_osqp(model: Model, size: float) -> None:
    """The mean time of a solve after the first."""
    table = Table("controller: states, inputs, horizon", "FDRS ms", "warm OSQP ms", "speed-up")
    for shape in _shapes(CONTROLLER_SHAPES, size):
        ours, theirs = (
            np.mean(_seconds(model.build(np.random.default_rng(0), *shape), solver)[1:])
            for solver in ("FDRS", "OSQP")
        )
        table.row(", ".join(map(str, shape)), 1e3 * ours, 1e3 * theirs, theirs / ours)


COMPARISONS = {"lasso_path": _beside_fresh_problems, "closed_loop": _beside_warm_osqp}


def takes(model: Model) -> bool:
    return model.name in COMPARISONS


def run(groups: Groups, options: Options) -> None:
    for model in members(groups):
        COMPARISONS[model.name](model, options.size)
