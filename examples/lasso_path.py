"""Lasso path

Sparse regression for 40 values of the penalty. The penalty is a parameter, so each solve reuses the
last one's reading, plan and point. The comparison is of one cold solve, at the last penalty.
"""

import sys
import time

import cvxpy as cp
import numpy as np

import fdrs_model as fm


def model(A, b, penalty):
    x = cp.Variable(A.shape[1], name="x")
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty * cp.norm1(x)))


def main(size=1500, picture=None):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((size // 4, size))
    b = A[:, :8] @ [3, -2.5, 2, -1.5, 1.2, 1, -0.8, 0.5] + 2 * rng.standard_normal(size // 4)
    penalty = cp.Parameter(nonneg=True, name="penalty")
    problem = model(A, b, penalty)

    penalties, path = np.abs(A.T @ b).max() * np.logspace(0, -1.7, 40), []
    start = time.perf_counter()
    for penalty.value in penalties:
        problem.solve(method="fdrs")
        path.append(problem.var_dict["x"].value)
    print(f"The whole path took {time.perf_counter() - start:.2f} s.\n")
    print(fm.compare(problem, ["CLARABEL", "SCS", "OSQP"], time_limit=10))
    if picture:
        draw(penalties, np.array(path)).savefig(picture)
    return problem


def draw(penalties, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
    axes.semilogx(penalties, path[:, 8:][:, path[:, 8:].any(axis=0)], color="lightgray")
    axes.semilogx(penalties, path[:, :8])
    axes.set(title="The eight true features, and the rest in gray", xlabel="penalty")
    axes.set(ylabel="coefficient", xlim=penalties[[0, -1]])
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
