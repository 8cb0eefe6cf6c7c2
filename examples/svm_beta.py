"""A kernel SVM on which the step 1.99 β_V beats 1.99 β, after the appendix of Damek Davis's paper.

A wide kernel has one huge eigenvalue, nearly along the labels. The constraint ⟨labels, x⟩ = 0
removes that direction, so the curvature along V is far smaller than g's own.
"""

import argparse
import bz2
import gzip
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import cdist

import fdrs_model as fm

TOLERANCE = 1e-4  # on ‖Tz − z‖ / (1 + ‖Tz‖)


@dataclass
class Trial:
    """One kernel. Both fields are keyed by "β" and "β_V"."""

    constants: dict
    residuals: dict

    def iterations(self, name):
        residuals = self.residuals[name]
        return len(residuals) if residuals[-1] <= TOLERANCE else None


def read_libsvm(path, rows, rng):
    """Random rows of a two-class file in LIBSVM's format, plain or compressed."""
    with {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix, open)(path, "rt") as file:
        lines = [fields for line in file if (fields := line.partition("#")[0].split())]
    chosen = [lines[i] for i in rng.permutation(len(lines))[:rows]]
    labels = np.array([float(fields[0]) for fields in chosen])
    if np.unique(labels).size != 2:
        raise SystemExit(f"{path}: the rows drawn must have exactly two classes")
    entries = [dict(field.split(":") for field in fields[1:]) for fields in chosen]
    columns = sorted(set().union(*entries))
    points = np.array([[float(row.get(column, 0)) for column in columns] for row in entries])
    return points, np.where(labels == labels.max(), 1.0, -1.0)


def generated(rows, rng):
    """Answers to 14 questions of 8 choices each, one-hot, labelled by a noisy linear rule."""
    points = np.eye(8)[rng.integers(8, size=(rows, 14))].reshape(rows, -1)
    score = points @ rng.standard_normal(points.shape[1]) + 2 * rng.standard_normal(rows)
    return points, np.where(score > np.quantile(score, 0.75), 1.0, -1.0)


def dual_svm(points, labels, coefficient):
    Q = np.outer(labels, labels) * np.exp(-coefficient * cdist(points, points, "sqeuclidean"))
    x = cp.Variable(labels.size)
    objective = cp.quad_form(x, cp.psd_wrap(Q)) / 2 - cp.sum(x)
    return cp.Problem(cp.Minimize(objective), [x >= 0, x <= 10, labels @ x == 0])


def trial(problem, max_iters):
    splitting = fm.split(problem, plain=True)
    constants = {"β": splitting.beta, "β_V": splitting.beta_v}
    residuals = {name: [] for name in constants}
    for name, constant in constants.items():
        for state in islice(splitting.iterate(step=1.99 * constant), max_iters):
            residuals[name].append(state.normalized_residual)
            if state.normalized_residual <= TOLERANCE:
                break
    return Trial(constants, residuals)


def plot(path, trials):
    import matplotlib.pyplot as plt

    size = (4.4 * len(trials), 3.2)
    figure, grid = plt.subplots(1, len(trials), figsize=size, squeeze=False, layout="constrained")
    for axes, (exponent, result) in zip(grid.flat, trials.items(), strict=True):
        for name, residuals in result.residuals.items():
            label = f"step 1.99 {name}, 1/{name} = {1 / result.constants[name]:.4g}"
            axes.loglog(np.arange(1, len(residuals) + 1), residuals, label=label)
        axes.axhline(TOLERANCE, color="gray", linestyle=":")
        axes.set(title=f"Kernel coefficient $2^{{{exponent}}}$", xlabel="iteration")
        axes.legend(frameon=False)
    grid[0, 0].set_ylabel("‖Tz − z‖ / (1 + ‖Tz‖)")
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="a LIBSVM file; generated if not given")
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--exponents", type=int, nargs="+", default=[-9, -3], help="of the kernel")
    parser.add_argument("--max-iters", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", metavar="PATH")
    options = parser.parse_args(arguments)
    if options.data and not options.data.is_file():
        parser.error(f"no such file: {options.data}")

    rng, rows = np.random.default_rng(options.seed), options.rows
    points, labels = read_libsvm(options.data, rows, rng) if options.data else generated(rows, rng)
    trials = {}
    for exponent in options.exponents:
        result = trial(dual_svm(points, labels, 2.0**exponent), options.max_iters)
        trials[exponent] = result
        for name, constant in result.constants.items():
            count = result.iterations(name) or f"over {options.max_iters}"
            print(f"kernel 2^{exponent}: 1/{name:<3} = {1 / constant:8.3f}, {count} iterations")
    if options.plot:
        plot(options.plot, trials)
    return trials


if __name__ == "__main__":
    main()
