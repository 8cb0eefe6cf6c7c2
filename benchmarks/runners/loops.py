"""Loops of small problems, beside the quickest built-in solver that gets them right.

Only the time inside `solve` counts, that of the first solve included.
"""

import time
import warnings
from dataclasses import dataclass
from itertools import islice

import cvxpy as cp
import numpy as np

from benchmarks.measuring import TOLERANCE, solve, violation
from benchmarks.model import Model
from benchmarks.options import Options
from benchmarks.registry import Groups
from benchmarks.runners.peers import PEERS
from benchmarks.tables import Table

REPEATS = 2  # the quicker run counts, so that imports and compilers do not


@dataclass(frozen=True)
class Loop:
    seconds: float  # for one solve, on average
    values: np.ndarray  # NaN where the answer was not optimal or not feasible

    def agrees(self, truth: np.ndarray) -> bool:
        allowed = TOLERANCE * np.maximum(abs(truth), np.nanmedian(abs(truth)))
        return bool((abs(self.values - truth) <= allowed)[np.isfinite(truth)].all())


def _timed(model: Model, count: int, solver: str) -> Loop:
    seconds, values = 0.0, []
    for problem in islice(model.build(np.random.default_rng(0)), count):
        start = time.perf_counter()
        try:
            solve(problem, solver)
        except cp.SolverError:
            return Loop(np.inf, np.array(np.nan))
        seconds += time.perf_counter() - start
        right = problem.status == cp.OPTIMAL and violation(problem) <= TOLERANCE
        values.append(problem.value if right else np.nan)
    return Loop(seconds / len(values), np.array(values))


def compare(model: Model, size: float) -> tuple[float, str, float]:
    """Our seconds, infinite if an answer is off Clarabel's; the quickest correct peer, and its."""
    count = max(2, round(size * sum(1 for _ in model.build(np.random.default_rng(0)))))
    solvers = [solver for solver in PEERS if solver in cp.installed_solvers()]
    with warnings.catch_warnings(action="ignore"):
        loops = {
            solver: min(
                (_timed(model, count, solver) for _ in range(REPEATS)), key=lambda r: r.seconds
            )
            for solver in [*solvers, "FDRS"]
        }
    truth = loops["CLARABEL"].values
    seconds = {name: loop.seconds if loop.agrees(truth) else np.inf for name, loop in loops.items()}
    peer = min(solvers, key=seconds.__getitem__)
    return seconds["FDRS"], peer, seconds[peer]


def takes(model: Model) -> bool:
    return {"loop", "small"} <= model.tags


def run(groups: Groups, options: Options) -> None:
    for name, models in groups.items():
        heading = "small job" if name in ("all", "small") else f"{name} job"
        table, speedups = Table(heading, "FDRS ms", "peer", "peer ms", "speed-up"), []
        for model in models:
            ours, peer, theirs = compare(model, options.size)
            speedups.append(theirs / ours)
            table.row(model.name, 1e3 * ours, peer, 1e3 * theirs, speedups[-1])
        table.geometric_mean("speed-up", speedups)
