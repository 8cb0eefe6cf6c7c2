"""Portfolio

A long-only portfolio under a factor model of risk, with a cap on each holding, solved along its
efficient frontier. The comparison is of one cold solve, at the last risk aversion.
"""

import sys

import cvxpy as cp
import numpy as np

import fdrs_model as fm


def model(returns, loadings, own_risk, aversion):
    w = cp.Variable(returns.size, name="w")
    risk = cp.sum_squares(loadings.T @ w) + cp.sum_squares(cp.multiply(own_risk, w))
    budget = [cp.sum(w) == 1, w >= 0, w <= 0.05]
    return cp.Problem(cp.Maximize(returns @ w - aversion * risk), budget)


def main(size=4000, picture=None):
    rng = np.random.default_rng(0)
    loadings = 0.03 * rng.standard_normal((size, 50))
    loadings[:, 0] = rng.uniform(0.05, 0.25, size)  # the market
    own_risk = rng.uniform(0.1, 0.4, size)
    returns = 0.4 * loadings[:, 0] + 0.01 * rng.standard_normal(size)
    aversion = cp.Parameter(nonneg=True, name="aversion")
    problem = model(returns, loadings, own_risk, aversion)

    frontier = []
    for aversion.value in np.logspace(1.3, -0.3, 15):
        problem.solve(method="fdrs")
        w = problem.var_dict["w"].value
        frontier.append((np.linalg.norm(np.r_[loadings.T @ w, own_risk * w]), returns @ w))
    print(fm.compare(problem, ["CLARABEL", "SCS", "OSQP"], time_limit=10))
    if picture:
        assets = np.hypot(np.linalg.norm(loadings, axis=1), own_risk), returns
        draw(assets, np.transpose(frontier)).savefig(picture)
    return problem


def draw(assets, frontier):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
    axes.plot(*assets, ".", color="lightgray", markersize=2, label="single assets")
    axes.plot(*frontier, ".-", label="efficient frontier")
    axes.set(xlabel="standard deviation", ylabel="expected return", xlim=(0, None))
    axes.legend(frameon=False, loc="lower left")
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
