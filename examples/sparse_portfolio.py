"""A portfolio of few names

At most eight of 120 assets, each held in an amount that is worth its paperwork. The links between
the weights and the boolean variables are written in the usual way, and FDRS finds them.
"""

import sys

import cvxpy as cp
import numpy as np

import fdrs_model as fm


def model(mean, covariance, names):
    w, held = cp.Variable(mean.size, name="w"), cp.Variable(mean.size, boolean=True, name="held")
    limits = [cp.sum(w) == 1, w >= 0.03 * held, w <= 0.4 * held, cp.sum(held) <= names]
    return cp.Problem(cp.Maximize(mean @ w - 2 * cp.quad_form(w, covariance)), limits)


def main(size=120, picture=None):
    rng = np.random.default_rng(0)
    common = rng.standard_normal((750, 3)) @ rng.uniform(0, 0.6, (3, size))
    returns = 0.05 + common + rng.uniform(0.8, 2, size) * rng.standard_normal((750, size))

    problem = model(returns.mean(axis=0), np.cov(returns.T), names=8)
    print(fm.compare(problem, time_limit=30))
    problem.solve(method="fdrs")
    if picture:
        problem.solver_stats.extra_stats.plot().savefig(picture)
    return problem


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
