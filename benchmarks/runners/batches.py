"""Batches and their gradients, beside the quickest peer and at ten times the instances.

A time is that of one batch, after a smaller one has paid for any compiling. The gradients need
PyTorch, and their peers need cvxpylayers. Moreau takes part if it is installed.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import cvxpy as cp
import numpy as np

import fdrs_model as fm
from benchmarks.batch_jobs import COUNTS
from benchmarks.model import Model
from benchmarks.options import Options
from benchmarks.registry import Groups
from benchmarks.tables import Table

LIMIT = 60  # seconds for one contender
CHECKED, REACH = (
    3,
    1e-4,
)  # instances that are held against Clarabel, and the step of its differences
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float  # by which the peak grew
    found: np.ndarray  # the first points, or the slopes along `_probe`


def _probe(shape):
    return np.random.default_rng(1).standard_normal(shape)


def _batch(problem, variable, parameters):
    return lambda stacks: fm.solve_batch(problem, dict(zip(parameters, stacks, strict=True)))[
        variable
    ]


def _loop(solver, problem, variable, parameters, **options):
    def point(*values):
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value
        problem.solve(solver=solver, **options)
        return variable.value

    return lambda stacks: np.array(list(map(point, *stacks)), float)


def _layer(solver, backward, problem, variable, parameters, /, **options):
    import torch

    if solver == "FDRS":
        from fdrs_model.torch import Layer

        layer = Layer(problem, parameters, [variable])
    else:
        from cvxpylayers.torch import CvxpyLayer

        layer = CvxpyLayer(problem, parameters, [variable], solver=solver, solver_args=options)

    def run(stacks):
        tensors = [torch.tensor(stack, requires_grad=backward) for stack in stacks]
        (points,) = layer(*tensors)
        if not backward:
            return points.numpy()
        (points * torch.tensor(_probe(variable.shape))).sum().backward()
        return sum(
            (t.grad.numpy() * _probe(t.shape[1:])).reshape(len(t), -1).sum(1) for t in tensors
        )

    return run


SOLVES = {
    "FDRS": _batch,
    "Moreau": partial(_layer, "MOREAU", False, solver="ipm"),
    **{f"{name} loop": partial(_loop, name) for name in ("CLARABEL", "PIQP", "OSQP")},
}
GRADIENTS = {
    "FDRS": partial(_layer, "FDRS", True),
    "Moreau": partial(_layer, "MOREAU", True, solver="ipm"),
    "diffcp": partial(_layer, "DIFFCP", True, solve_method="Clarabel"),
}


def _points(problem, variable, parameters):
    return lambda stacks: _loop(cp.CLARABEL, problem, variable, parameters, **TIGHT)(stacks)


def _slopes(problem, variable, parameters):
    def run(stacks):
        solve = _points(problem, variable, parameters)
        ahead, behind = (
            solve([s + h * _probe(s.shape[1:]) for s in stacks]) for h in (REACH, -REACH)
        )
        return ((ahead - behind) * _probe(variable.shape)).reshape(len(ahead), -1).sum(1) / (
            2 * REACH
        )

    return run


def _peak() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _child(pipe, job, count, build, most) -> None:
    warnings.simplefilter("ignore")
    try:
        problem, variable, values = job(np.random.default_rng(0), count)
        run, stacks = build(problem, variable, list(values)), [v[:most] for v in values.values()]
        run([stack[-2:] for stack in stacks])
        before, start = _peak(), time.perf_counter()
        found = run(stacks)
        seconds = time.perf_counter() - start
        pipe.send(Measured(seconds, _peak() - before, found[:CHECKED]))
    except Exception:  # a peer that is not installed, or does not take the problem
        pipe.send(None)


def _measure(job, count, build, most=None) -> Measured | None:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_child, args=(theirs, job, count, build, most))
    child.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(LIMIT) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def _compare(title, contenders, reference, size: float) -> None:
    columns = "instances", "FDRS s", "error", "quickest peer", "its s", "its error", "speed-up"
    table, ratios = Table(title, *columns, "10× s", "MB", "10× MB"), []
    for job, whole in COUNTS.items():
        count = max(round(size * whole), CHECKED)
        runs = {name: _measure(job, count, build) for name, build in contenders.items()}
        ours, larger = runs.pop("FDRS"), _measure(job, 10 * count, contenders["FDRS"])
        true = _measure(job, count, reference, CHECKED)
        if not (ours and larger and true):
            raise RuntimeError(f"FDRS or the reference failed on {job.__name__}")

        def error(run, true=true.found):
            return f"{np.abs(run.found - true).max() / np.abs(true).max():.0e}"

        peer = ["", "", "", ""]
        if finished := {name: run for name, run in runs.items() if run}:
            best = finished[name := min(finished, key=lambda name: finished[name].seconds)]
            ratios.append(best.seconds / ours.seconds)
            peer = [name, best.seconds, error(best), ratios[-1]]
        growth = larger.seconds, round(ours.megabytes), round(larger.megabytes)
        table.row(job.__name__, count, ours.seconds, error(ours), *peer, *growth)
    table.geometric_mean("speed-up", ratios)


def takes(model: Model) -> bool:
    """It has jobs of its own."""
    return False


def run(groups: Groups, options: Options) -> None:
    _compare("batch", SOLVES, _points, options.size)
    if find_spec("torch"):
        _compare("gradient", GRADIENTS, _slopes, options.size)
