"""Fits on Dask, with generated data: their times, passes, traffic and memory.

python -m benchmarks.runners.on_dask            # beside the in-memory solve, and any dask-glm
python -m benchmarks.runners.on_dask logistic   # 8 GB on two workers: the client's memory
python -m benchmarks.runners.on_dask disk       # a lasso from 4 GB of files, in 1 GB of memory
"""

import argparse
import importlib.util
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import fdrs_model as fm
from fdrs_model.cluster.passes.partition import counting

PENALTY = 0.01  # on ‖w‖₁, beside a mean loss
GIGABYTES = {"times": 0.2, "logistic": 8.0, "disk": 4.0}
LOSSES = {
    "lasso": lambda fit, y: cp.sum_squares(fit - y),
    "logistic": lambda fit, y: cp.sum(cp.logistic(fit)) - y @ fit,
    "quantile": lambda fit, y: cp.sum(cp.scalene(y - fit, 0.9, 0.1)),
}


def truth(columns):
    return np.random.default_rng(0).standard_normal(columns) * (np.arange(columns) % 5 == 0) / 2


def features(seed, rows, columns):
    """Columns that share a factor, with a correlation of 0.2."""
    rng = np.random.default_rng(seed + 1)
    chunk = rng.standard_normal((rows, columns))
    chunk += 0.5 * rng.standard_normal((rows, 1))
    return chunk


def stacked(chunks, shape):
    return da.concatenate([da.from_delayed(chunk, shape, float) for chunk in chunks])


def layout(options):
    """How many blocks, and the shape of each."""
    rows = int(options.block_megabytes * 1e6 / 8 / options.columns)
    return int(np.ceil(options.gigabytes * 1e3 / options.block_megabytes)), (rows, options.columns)


def generated(options):
    blocks, shape = layout(options)
    X = stacked([dask.delayed(features)(k, *shape) for k in range(blocks)], shape).persist()
    noise = da.random.default_rng(1).logistic(size=X.shape[0], chunks=shape[0])
    y = (X @ truth(options.columns) + noise).persist()
    wait([X, y])
    print(f"{X.shape[0]:,} × {X.shape[1]} ({X.nbytes / 1e9:.1f} GB) in {blocks} blocks")
    return X, y


def problem_of(name, X, y):
    w = cp.Variable(X.shape[1])
    fit = (X if isinstance(X, np.ndarray) else fm.operator(X)) @ w
    loss = LOSSES[name](fit, fm.data(y)) / X.shape[0]
    return cp.Problem(cp.Minimize(loss + PENALTY * cp.norm1(w)))


def fitted(name, X, y):
    """The solved problem, and a line on what it took."""
    start, marks = time.perf_counter(), []

    def mark(check):
        marks.append((check.iteration, traffic.passes, traffic.sent + traffic.received))

    with counting() as traffic:
        problem = problem_of(name, X, y)
        problem.solve(method="fdrs", callback=mark)
    seconds, iterations = time.perf_counter() - start, problem.solver_stats.num_iters
    assert problem.status == cp.OPTIMAL, problem.status
    line = f"{seconds:7.2f} s  {iterations} iterations"
    if traffic.passes:
        line += f", {traffic.passes} passes, {(traffic.sent + traffic.received) / 1e6:.2f} MB"
    between, passes, moved = np.subtract(marks[-1], marks[0])  # which leaves out the set-up
    if passes:
        line += f" ({passes / between:.2f} passes and {moved / between / 1e3:.1f} kB an iteration)"
    return problem, line


def glm_fit(name, X, y):
    from dask_glm import algorithms, families

    family = families.Normal if name == "lasso" else families.Logistic
    settings = {"regularizer": "l1", "lamduh": PENALTY * X.shape[0], "normalize": False}
    return np.asarray(algorithms.proximal_grad(X, y, family=family, **settings))


def excess(reference, w):
    reference.variables()[0].value = w
    return f"objective {reference.objective.value / reference.value - 1:+.0e}"


@contextmanager
def cluster(options):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = LocalCluster(n_workers=options.workers, threads_per_worker=1, **settings)
    with local, Client(local):
        fitted("logistic", da.eye(8, chunks=2), da.full(8, 0.5))  # the workers import the package
        yield


def times(options):
    with cluster(options):
        X, y = generated(options)
        matrix, smooth = X.compute(), []
        for name in options.models:
            targets = (1.0 * (y > 0)).persist() if name == "logistic" else y
            reference, line = fitted(name, matrix, targets.compute())
            print(f"{name:9} in memory {line}")
            problem, line = fitted(name, X, targets)
            print(f"{name:9} on Dask   {line}; {excess(reference, problem.variables()[0].value)}")
            smooth += [] if name == "quantile" else [(name, targets, reference)]
        for name, targets, reference in smooth if importlib.util.find_spec("dask_glm") else ():
            start = time.perf_counter()
            w = glm_fit(name, X, targets)
            seconds = time.perf_counter() - start
            print(f"{name:9} dask-glm  {seconds:7.2f} s  {excess(reference, w)}", flush=True)


def peak_megabytes():
    """On Linux, getrusage would count the peak of the process that started this one."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def logistic(options):
    with cluster(options):
        X, y = generated(options)
        print("logistic", fitted("logistic", X, y > 0)[1])
        print(f"peak memory of the client, with the scheduler: {peak_megabytes():.0f} MB")


def capped_fit(folder, blocks, shape, cap):
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    load = dask.delayed(np.load)
    X = stacked([load(f"{folder}/X{k}.npy") for k in range(blocks)], shape)
    y = stacked([load(f"{folder}/y{k}.npy") for k in range(blocks)], shape[:1])
    with dask.config.set(num_workers=2):
        problem, line = fitted("lasso", X, y)
    error = np.abs(problem.variables()[0].value - truth(shape[1])).max()
    print(f"lasso from {X.nbytes / 1e9:.1f} GB of files {line}; largest error of w {error:.3f}")
    print(f"peak memory {peak_megabytes():.0f} MB, under a cap of {cap / 1e6:.0f} MB")


def disk(options):
    blocks, shape = layout(options)
    size = blocks * shape[0] * shape[1] * 8
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 2 * size:
            sys.exit(f"{folder} needs {2 * size / 1e9:.0f} GB free. Set TMPDIR or --gigabytes.")
        rng = np.random.default_rng(0)
        for k in range(blocks):
            np.save(f"{folder}/X{k}.npy", chunk := features(k, *shape))
            np.save(f"{folder}/y{k}.npy", chunk @ truth(shape[1]) + rng.logistic(size=shape[0]))
        context = multiprocessing.get_context("spawn")
        child = context.Process(target=capped_fit, args=(folder, blocks, shape, size // 4))
        child.start()
        child.join()
        sys.exit(child.exitcode)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("run", nargs="?", choices=GIGABYTES, default="times")
    parser.add_argument("--gigabytes", type=float)
    parser.add_argument("--columns", type=int, default=100)
    parser.add_argument("--block-megabytes", type=float, default=50)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--models", nargs="+", choices=LOSSES, default=list(LOSSES))
    options = parser.parse_args()
    options.gigabytes = options.gigabytes or GIGABYTES[options.run]
    {"times": times, "logistic": logistic, "disk": disk}[options.run](options)


if __name__ == "__main__":
    main()
