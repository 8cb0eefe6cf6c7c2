"""Plans that are fed their own next state, which rounding leaves just beyond a limit.

Each model returns its problem, the parameter for its state, and a function for the next state.
"""

import cvxpy as cp
import numpy as np
import pytest

from tests.engine.verdicts.known import least

pytestmark = pytest.mark.usefixtures("either_engine")


def warehouse(cost, unit=1.0, level=0.0):
    """Orders take a step to arrive, so the next stock is already settled, and is often nil."""
    demand = unit * (1.3 + np.sin(0.7 * np.arange(120)))
    now = cp.Parameter(2, value=[level + 4 * unit, 0])
    ahead = cp.Parameter(10, value=demand[:10])
    stock, arriving = cp.Variable(11), cp.Variable(10)
    rows = [stock[0] == now[0], arriving[0] == now[1], cp.diff(stock) == arriving - ahead]
    rows += [stock >= level, arriving >= 0, arriving <= 1.9 * unit]
    effort = cp.sum_squares(arriving) / (10 * unit) if cost == "squares" else cp.sum(arriving)

    def advance(step):
        ahead.value = demand[step + 1 : step + 11]
        return np.array([now.value[0] + now.value[1] - demand[step], arriving.value[1]])

    return least(cp.sum(stock - level) + effort, rows), now, advance


def room(cost, unit=1.0, level=0.0):
    """The heater warms the floor, and only the floor warms the air, which rides on its limit."""
    A, B = np.array([[0.8, 0.15], [0.1, 0.85]]), np.array([0, 0.5])
    now = cp.Parameter(2, value=level + unit * np.array([22, 28]))
    T, heat = cp.Variable((11, 2)), cp.Variable(10, bounds=[0, 12 * unit])
    rows = [T[0] == now, T[1:] - level == (T[:-1] - level) @ A.T + cp.outer(heat, B)]
    rows.append(T[:, 0] >= level + 20 * unit)
    bill = cp.sum_squares(heat) if cost == "squares" else cp.sum(heat)
    return least(bill, rows), now, lambda step: level + A @ (now.value - level) + B * heat.value[0]


def drone(cost, unit=1.0, level=0.0):
    """Its speed and thrust lie in discs, and it flies at full speed for most of the way."""
    goal = level + unit * np.array([12, 5])
    now = cp.Parameter((2, 2), value=np.array([[level, level], [0, unit / 2]]))
    place, speed, thrust = cp.Variable((9, 2)), cp.Variable((9, 2)), cp.Variable((8, 2))
    rows = [place[0] == now[0], speed[0] == now[1], cp.diff(place) == 0.2 * speed[:-1]]
    rows += [cp.diff(speed) == 0.2 * thrust, cp.norm(speed, axis=1) <= unit]
    rows.append(cp.norm(thrust, axis=1) <= unit)
    error = place - np.tile(goal, (9, 1))
    loss = cp.sum_squares(error) if cost == "squares" else cp.norm1(error)
    loss += cp.sum_squares(thrust) / (10 if cost == "squares" else 10 * unit)

    def advance(step):
        return now.value + 0.2 * np.array([now.value[1], thrust.value[0]])

    return least(loss, rows), now, advance


def cart(cost, unit=1.0, level=0.0):
    """By Euler's rule the input cannot move the next position, which has a wall before it."""
    A, B = np.array([[1, 0.2], [0, 1]]), np.array([0, 0.2])
    X, u, now = cp.Variable((13, 2)), cp.Variable(12), cp.Parameter(2, value=[level - 9 * unit, 0])
    rows = [X[0] == now, X[1:] == X[:-1] @ A.T + cp.outer(u, B), X[-1, 1] == 0]
    rows += [X[:, 0] <= level, cp.abs(X[:, 1]) <= unit, cp.abs(u) <= unit]
    error = X[:, 0] - (level + unit)
    loss = cp.sum_squares(error) + cp.sum_squares(u) / 10 if cost == "squares" else cp.norm1(error)
    return least(loss, rows), now, lambda step: A @ now.value + B * u.value[0]


def battery(cost, unit=1.0, level=0.0):
    now, price = cp.Parameter(value=level + unit), cp.Parameter(12, value=np.sin(np.arange(12) / 2))
    charge, discharge = cp.Variable(12, nonneg=True), cp.Variable(12, nonneg=True)
    stored = cp.hstack([now, now + cp.cumsum(0.93 * charge - discharge / 0.93)])
    rows = [stored >= level, stored <= level + 3.3 * unit, charge + discharge <= 1.1 * unit]
    wear = cp.sum_squares(charge + discharge) / (20 * unit) if cost == "squares" else 0

    def advance(step):
        price.value = np.sin((step + 1 + np.arange(12)) / 2)
        return now.value + 0.93 * charge.value[0] - discharge.value[0] / 0.93

    return least((2 + price) @ (charge - discharge) + wear, rows), now, advance


@pytest.mark.parametrize(
    ("model", "cost", "unit", "level"),
    [
        (warehouse, "linear", 1.0, 1e6),
        (room, "squares", 1e4, 0.0),
        (drone, "squares", 1.0, 0.0),
        (cart, "squares", 1.0, 0.0),
        (cart, "linear", 1.0, 0.0),
        (battery, "linear", 1.0, 0.0),
        (battery, "squares", 1e4, 0.0),
    ],
)
def test_a_hundred_steps_stay_feasible(model, cost, unit, level):
    problem, now, advance = model(cost, unit, level)
    for step in range(100):
        problem.solve(method="fdrs", max_iters=2000)
        assert problem.status == cp.OPTIMAL, step
        if step % 10 == 0:
            assert all(np.max(row.violation()) <= 1e-3 * unit for row in problem.constraints)
        now.value = advance(step)
