"""Controllers, trajectories and proofs of stability."""

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import sized
from benchmarks.model import model


@model("classic", "large", peer="PIQP")
def mpc(rng, size):
    states, inputs, steps = sized(size, 40, 12, 100)
    A = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    A /= np.abs(np.linalg.eigvals(A)).max()
    B = rng.standard_normal((states, inputs))
    x, u = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
    cost, constraints = 0, [x[:, 0] == 3 * rng.standard_normal(states)]
    for t in range(steps):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 0.1]
    return cp.Problem(cp.Minimize(cost), constraints)


@model("loop", "small")
def controller(rng):
    A, B = np.kron(np.eye(2), [[1, 0.1], [0, 1]]), np.kron(np.eye(2), [[0.005], [0.1]])
    now, x, u = cp.Parameter(4), cp.Variable((4, 21)), cp.Variable((2, 20))
    limits = [x[:, 0] == now, x[:, 1:] == A @ x[:, :-1] + B @ u]
    limits += [cp.abs(u) <= 1, cp.abs(x[1::2, 1:]) <= 1.5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.1 * cp.sum_squares(u)), limits)
    for k in range(400):
        a, b = k / 25, k / 40
        now.value = np.array([3 * np.cos(a), -np.sin(a), 2 * np.sin(b), 0.5 * np.cos(b)])
        yield problem


@model("loop")
def closed_loop(rng, states=12, inputs=4, horizon=20):
    """Each state follows from the last answer and a disturbance, so each must be solved in turn."""
    A = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    A /= np.abs(np.linalg.eigvals(A)).max()
    B = rng.standard_normal((states, inputs))
    now = cp.Parameter(states, value=3 * rng.standard_normal(states))
    x, u = cp.Variable((states, horizon + 1)), cp.Variable((inputs, horizon))
    cost, constraints = 0, [x[:, 0] == now]
    for t in range(horizon):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], u[:, t] <= 0.1, u[:, t] >= -0.1]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    for _ in range(51):
        yield problem
        now.value = A @ now.value + B @ u.value[:, 0] + 0.1 * rng.standard_normal(states)


@model("varied", "large", "held-out", peer="PIQP")
def vehicle_tracking(rng, size):
    (steps,) = sized(size, 5000)
    A, B = np.kron([[1, 0.1], [0, 0.99]], np.eye(2)), np.kron([[0.005], [0.1]], np.eye(2))
    positions = np.cumsum(np.cumsum(0.01 * rng.standard_normal((2, steps)), axis=1), axis=1)
    seen = positions + rng.standard_t(1.5, (2, steps))
    state, push = cp.Variable((4, steps + 1)), cp.Variable((2, steps))
    cost = cp.sum_squares(push) + cp.sum(cp.huber(state[:2, :-1] - seen, 2))
    return cp.Problem(cp.Minimize(cost), [state[:, 1:] == A @ state[:, :-1] + B @ push])


@model("loop", "small")
def path_planning(rng):
    """Sequential convex programming: the obstacle's half-planes move each round."""
    path, normal, offset = cp.Variable((40, 2)), cp.Parameter((40, 2)), cp.Parameter(40)
    steps = cp.norm(cp.diff(path), axis=1)
    limits = [path[0] == [-2, 0], path[-1] == [2, 0], steps <= 0.2]
    limits.append(cp.sum(cp.multiply(normal, path), axis=1) >= offset)
    problem = cp.Problem(cp.Minimize(cp.sum(steps) + cp.sum_squares(cp.diff(path, 2))), limits)
    for radius in np.linspace(0.3, 1.2, 100):
        angles = np.linspace(np.pi, 0, 40) + 0.01 * rng.normal(size=40)
        normal.value, offset.value = np.c_[np.cos(angles), np.sin(angles)], np.full(40, radius)
        yield problem


@model("stress", "large", "held-out", peer="PIQP")
def heated_plate(rng, size):
    (n,) = sized(size, 110)
    T, heat = cp.Variable((n, n)), cp.Variable((n - 2, n - 2))
    around = T[2:, 1:-1] + T[:-2, 1:-1] + T[1:-1, 2:] + T[1:-1, :-2]
    wanted = 20 + 5 * np.outer(*np.sin(rng.uniform(3, 9, (2, 1)) * np.linspace(0, 1, n)))
    rows = [4 * T[1:-1, 1:-1] - around == heat, heat >= 0, heat <= 0.02, T <= 24]
    return cp.Problem(cp.Minimize(cp.sum_squares(T - wanted) + 50 * cp.sum(heat)), rows)


@model("hard", peer="CLARABEL")
def lyapunov_bound(rng, size):
    """One quadratic bound on the output energy of five plants, whose states differ in units."""
    (n,) = sized(size, 16)
    units, P = rng.lognormal(0, 1.5, n), cp.Variable((n, n), symmetric=True)
    plants = (
        (-np.eye(n) + 0.5 * rng.standard_normal((5, n, n)) / np.sqrt(n)) * units / units[:, None]
    )
    rows = [A.T @ P + P @ A + np.diag(units**2) << 0 for A in plants]
    return cp.Problem(cp.Minimize(cp.diag(P) @ units**-2.0), rows)


@model("loop", "small")
def stability_proofs(rng):
    for _ in range(20):
        plants = -np.eye(6) + 0.15 * rng.normal(size=(3, 6, 6))
        P = cp.Variable((6, 6), symmetric=True)
        decays = [A.T @ P + P @ A << -2 * np.eye(6) for A in plants]
        yield cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(6), *decays])


@model("hard", peer="CLARABEL")
def worst_case_gain(rng, size):
    """H∞ state feedback, whose best gain is only approached as the controller grows."""
    (n,) = sized(size, 16)
    A, (B, E, C) = rng.standard_normal((n, n)), rng.standard_normal((3, n, 4))
    Q, Y, gain = cp.Variable((n, n), symmetric=True), cp.Variable((4, n)), cp.Variable()
    drift, seen, zeros = A @ Q + B @ Y, cp.vstack([C.T @ Q, 0.5 * Y]), np.zeros((4, 8))
    block = [
        [drift + drift.T, E, seen.T],
        [E.T, -gain * np.eye(4), zeros],
        [seen, zeros.T, -gain * np.eye(8)],
    ]
    return cp.Problem(cp.Minimize(gain), [Q >> 1e-3 * np.eye(n), cp.bmat(block) << 0])
