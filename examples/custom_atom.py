"""A custom atom

Probit regression, whose loss CVXPY can only approximate. A value and a gradient make it an atom,
and `check` tests the one against the other. No built-in solver can take it.
"""

import sys

import cvxpy as cp
import numpy as np
from scipy.special import log_ndtr

import fdrs_model as fm


class Probit(fm.Smooth):
    """−Σ log Φ(margin), for the normal distribution function Φ."""

    lipschitz = 1.0

    def value(self, margins):
        return -log_ndtr(margins).sum()

    def gradient(self, margins):
        return -np.exp(-(margins**2) / 2 - log_ndtr(margins)) / np.sqrt(2 * np.pi)


def model(features, labels):
    w = cp.Variable(features.shape[1], name="w")
    loss = fm.atom(Probit(), cp.multiply(labels, features @ w))
    return cp.Problem(cp.Minimize(loss + np.sqrt(labels.size) * cp.norm1(w)))


def main(size=5000, picture=None):
    rng = np.random.default_rng(0)
    truth = (rng.random(100) < 0.12) * rng.uniform(-0.8, 0.8, 100)
    features = rng.standard_normal((size, 100))
    labels = np.sign(features @ truth + rng.standard_normal(size))

    Probit().check(rng.standard_normal(10))
    problem = model(features, labels)
    print(fm.compare(problem))
    problem.solve(method="fdrs")
    if picture:
        draw(truth, problem).savefig(picture)
    return problem


def draw(truth, problem):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.2), layout="constrained")
    left.plot(truth, "o", color="lightgray", label="true")
    left.plot(problem.var_dict["w"].value, ".", label="found")
    left.set(xlabel="feature", ylabel="weight")
    left.legend(frameon=False)
    problem.solver_stats.extra_stats.plot(right)
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
