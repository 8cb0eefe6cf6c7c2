"""Kernel SVM

The dual of a support vector machine with a Gaussian kernel, which is the paper's own example. The
dense quadratic is g, the box is f, and the one equality is V.
"""

import sys

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import cdist

import fdrs_model as fm


def model(kernel, labels):
    alpha = cp.Variable(labels.size, name="alpha")
    Q = cp.psd_wrap(np.outer(labels, labels) * kernel)
    objective = cp.quad_form(alpha, Q) / 2 - cp.sum(alpha)
    return cp.Problem(cp.Minimize(objective), [alpha >= 0, alpha <= 10, labels @ alpha == 0])


def gaussian(points, others):
    return np.exp(-cdist(points, others, "sqeuclidean"))


def main(size=1500, picture=None):
    rng = np.random.default_rng(0)
    labels, angles = rng.choice([-1.0, 1.0], size), rng.uniform(0.5, 7, size)
    spirals = (labels * angles / 2 * [np.cos(angles), np.sin(angles)]).T
    points = spirals + 0.35 * rng.standard_normal((size, 2))

    problem = model(gaussian(points, points), labels)
    print(fm.compare(problem, ["CLARABEL"], time_limit=15))
    problem.solve(method="fdrs")
    if picture:
        weights, bias = labels * problem.var_dict["alpha"].value, problem.constraints[2].dual_value
        draw(points, labels, weights, bias).savefig(picture)
    return problem


def draw(points, labels, weights, bias):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(5, 3.8), layout="constrained")
    grid = np.stack(np.meshgrid(*np.linspace(points.min(0), points.max(0), 80).T), axis=-1)
    score = gaussian(grid.reshape(-1, 2), points) @ weights + bias
    axes.scatter(*points.T, c=np.where(labels > 0, "C0", "C1"), s=np.where(weights, 14, 2))
    axes.contour(grid[..., 0], grid[..., 1], score.reshape(80, 80), [0], colors="k")
    axes.set(title="The boundary; support vectors are larger", xticks=[], yticks=[])
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
