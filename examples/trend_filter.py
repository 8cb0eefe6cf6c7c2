"""Trend filtering

A piecewise-linear trend through a noisy series with outliers. The matrices are banded, which is an
interior-point solver's best case.
"""

import sys

import cvxpy as cp
import numpy as np

import fdrs_model as fm


def model(series):
    trend = cp.Variable(series.size, name="trend")
    misfit = cp.sum(cp.huber(series - trend))
    return cp.Problem(cp.Minimize(misfit + 1000 * cp.norm1(cp.diff(trend, 2))))


def main(size=3000, picture=None):
    rng = np.random.default_rng(0)
    truth = np.interp(np.linspace(0, 1, size), [0, 0.2, 0.35, 0.6, 0.8, 1], [0, 6, 2, 3, 9, 5])
    series = truth + 0.5 * rng.standard_t(2.5, size)

    problem = model(series)
    print(fm.compare(problem, ["CLARABEL", "SCS", "OSQP"], time_limit=5))
    problem.solve(method="fdrs")
    if picture:
        draw(series, problem.var_dict["trend"].value).savefig(picture)
    return problem


def draw(series, trend):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.4, 3.2), layout="constrained")
    axes.plot(series, ".", color="lightgray", markersize=3, label="series")
    axes.plot(trend, label="trend")
    axes.set(xlabel="time", ylim=(-4, 13))
    axes.legend(frameon=False, loc="upper left")
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
