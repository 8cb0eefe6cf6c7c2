"""Robust PCA

A matrix is separated into a part of low rank and sparse errors. The nuclear norm's prox is one SVD,
where a built-in solver gets a semidefinite cone of twice the side.
"""

import sys

import cvxpy as cp
import numpy as np

import fdrs_model as fm


def model(M):
    L, S = cp.Variable(M.shape, name="L"), cp.Variable(M.shape, name="S")
    objective = cp.normNuc(L) + cp.sum(cp.abs(S)) / np.sqrt(max(M.shape))
    return cp.Problem(cp.Minimize(objective), [L + S == M])


def main(size=120, picture=None):
    rng = np.random.default_rng(0)
    waves = np.sin(np.outer(np.linspace(0, 1, size), [5, 11, 23]) + [0, 1, 2])
    errors = (rng.random((size, size)) < 0.1) * rng.uniform(-4, 4, (size, size))
    M = waves @ waves[::-1].T + errors

    problem = model(M)
    print(fm.compare(problem, ["SCS"], time_limit=20))
    problem.solve(method="fdrs")
    if picture:
        L, S = (problem.var_dict[name].value for name in "LS")
        draw({"M": M, "L, of low rank": L, "S, sparse": S}).savefig(picture)
    return problem


def draw(matrices):
    import matplotlib.pyplot as plt

    figure, row = plt.subplots(1, 3, figsize=(7.5, 2.8), layout="constrained")
    for axes, (title, matrix) in zip(row, matrices.items(), strict=True):
        axes.imshow(matrix, cmap="RdBu", vmin=-3, vmax=3, interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
