"""Receding-horizon control

A chain of masses and springs is brought to rest by bounded forces at its two ends. Each step solves
the same problem from a new state. The comparison is of one cold solve, from the first state.
"""

import sys
import time

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

import fdrs_model as fm


def model(A, B, state, horizon=30):
    x = cp.Variable((len(A), horizon + 1), name="x")
    u = cp.Variable((B.shape[1], horizon), name="u")
    dynamics = [x[:, 0] == state, x[:, 1:] == A @ x[:, :-1] + B @ u]
    cost = cp.sum_squares(x) + cp.sum_squares(u)
    return cp.Problem(cp.Minimize(cost), [*dynamics, cp.abs(u) <= 0.5])


def chain(masses, interval=0.5):
    """The positions and velocities after one interval are A @ state + B @ forces."""
    n, eye = 2 * masses, np.eye(masses)
    rates = np.zeros((n + 2, n + 2))
    rates[:masses, masses:n] = eye
    rates[masses:n, :masses] = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * eye
    rates[masses:n, n:] = eye[:, [0, -1]]
    return np.hsplit(expm(interval * rates)[:n], [n])


def main(size=8, picture=None):
    A, B = chain(size)
    first = np.r_[2 * np.random.default_rng(0).standard_normal(size), np.zeros(size)]
    state = cp.Parameter(2 * size, value=first, name="state")
    problem = model(A, B, state)
    print(fm.compare(problem, ["CLARABEL", "SCS", "OSQP"]))

    states, forces, seconds = [], [], []
    for _ in range(80):
        start = time.perf_counter()
        problem.solve(method="fdrs")
        seconds.append(time.perf_counter() - start)
        states.append(state.value)
        forces.append(problem.var_dict["u"].value[:, 0])
        state.value = A @ state.value + B @ forces[-1]
    print(f"\nIn the loop, the median solve took {1e3 * np.median(seconds):.1f} ms.")
    if picture:
        draw(np.array(states)[:, :size], forces).savefig(picture)
    return problem


def draw(positions, forces):
    import matplotlib.pyplot as plt

    figure, (top, bottom) = plt.subplots(2, figsize=(6.4, 3.8), sharex=True, layout="constrained")
    top.plot(positions, linewidth=1)
    bottom.plot(forces, drawstyle="steps-post")
    top.set(ylabel="positions")
    bottom.set(ylabel="forces", xlabel="step")
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
