"""Solving again: a regularization path against fresh problems, and a controller against OSQP."""

import time

import cvxpy as cp
import numpy as np

import fdrs_model  # noqa: F401
from benchmarks.models import design, sparse_truth


def lasso_path(rows: int = 500, columns: int = 2000, points: int = 40) -> tuple[float, float]:
    """Seconds for the whole path with one problem, and with a fresh problem at each point."""
    rng = np.random.default_rng(0)
    A = design(rng, rows, columns)
    b = A @ sparse_truth(rng, columns, 0.02) + rng.standard_normal(rows)
    weights = np.abs(A.T @ b).max() * np.logspace(0, -2, points)

    def lasso(weight: object) -> cp.Problem:
        x = cp.Variable(columns)
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))

    parameter = cp.Parameter(nonneg=True)
    problem, again, fresh = lasso(parameter), 0.0, 0.0
    for parameter.value in weights:
        again += _seconds(problem, method="fdrs")
    for weight in weights:
        fresh += _seconds(lasso(weight), method="fdrs")
    return again, fresh


def controller(states: int = 12, inputs: int = 4, horizon: int = 20, **solver: str) -> float:
    """Mean seconds for a solve after the first, along a disturbed closed loop."""
    rng = np.random.default_rng(0)
    A = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    A /= np.abs(np.linalg.eigvals(A)).max()
    B = rng.standard_normal((states, inputs))
    now = cp.Parameter(states, value=3 * rng.standard_normal(states))
    x, u = cp.Variable((states, horizon + 1)), cp.Variable((inputs, horizon))
    cost, constraints = 0, [x[:, 0] == now]
    for t in range(horizon):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], u[:, t] <= 0.1, u[:, t] >= -0.1]
    problem, times = cp.Problem(cp.Minimize(cost), constraints), []
    for _ in range(51):
        times.append(_seconds(problem, **solver))
        now.value = A @ now.value + B @ u.value[:, 0] + 0.1 * rng.standard_normal(states)
    return float(np.mean(times[1:]))


def _seconds(problem: cp.Problem, **options: str) -> float:
    start = time.perf_counter()
    problem.solve(**options)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"{options} ended as {problem.status}")
    return time.perf_counter() - start
