"""Infeasible portfolios, controllers and feeders, and unbounded quadratic programs."""

import cvxpy as cp
import numpy as np
import pytest

from tests.engine.verdicts.known import Known, check, least

pytestmark = pytest.mark.usefixtures("either_engine")


def portfolio(fault, risk, n):
    rng, w = np.random.default_rng(0), cp.Variable(n)
    F, own, mean = rng.normal(0, 0.03, (n, 5)), rng.uniform(0.01, 0.1, n), 0.1 * rng.random(n)
    sectors = np.eye(8)[:, np.arange(n) % 8]
    if risk == "dense":
        variance = cp.quad_form(w, cp.psd_wrap(F @ F.T + np.diag(own)))
    else:
        variance = cp.sum_squares(F.T @ w) + own @ cp.square(w)
    rows = {
        "floors": [w >= 1.05 / n],
        "return": [w >= 0, mean @ w >= 0.101],
        "sectors": [w >= 0, sectors @ w <= 0.12],
        "turnover": [cp.norm1(w - 1 / n) <= 0.1, w[: n // 4] == 0],
        "leverage": [cp.norm1(w) <= 0.95],
        "spread": [cp.norm(w) <= 0.9 / np.sqrt(n)],
    }[fault]
    return Known(least(variance - mean @ w, [cp.sum(w) == 1, *rows]), cp.INFEASIBLE)


@pytest.mark.parametrize("fault", ["floors", "return", "sectors", "turnover", "leverage", "spread"])
def test_a_large_factor_portfolio_is_infeasible(fault):
    check(portfolio(fault, "factors", 2000), max_iters=200)


def test_a_large_dense_portfolio_whose_floors_exceed_the_budget_is_infeasible():
    check(portfolio("floors", "dense", 1700), max_iters=200)


def cart(fault, horizon, unit):
    """From rest, with an acceleration of at most 1, it covers at most t² / 2."""
    A, B, time = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1]), horizon / 10
    X, u = cp.Variable((horizon + 1, 2)), cp.Variable(horizon)
    rows = [X[1:] == X[:-1] @ A.T + cp.outer(u, B), cp.abs(u) <= unit]
    rows += {
        "target": [X[0] == 0, X[-1, 0] >= 0.51 * time**2 * unit],
        "stop": [X[0] == 0, X[-1] == [0.26 * time**2 * unit, 0]],
        "wall": [X[0] == [0, unit], X[:, 0] <= 0.48 * unit],
        "ball": [X[0] == 0, cp.norm(X[-1] - np.array([0.6 * time**2 * unit, 0])) <= 0.05 * unit],
        "fuel": [X[0] == 0, X[-1, 1] >= 0.5 * unit, cp.norm1(u) <= 4.8 * unit],
        "jerk": [X[0] == 0, u[0] == 0, cp.abs(cp.diff(u)) <= 0.1 * unit, X[5, 1] >= 0.11 * unit],
    }[fault]
    return Known(least(cp.sum_squares(X) + cp.sum_squares(u), rows), cp.INFEASIBLE)


@pytest.mark.parametrize(("horizon", "unit"), [(15, 1.0), (30, 1e-4)])
@pytest.mark.parametrize("fault", ["target", "stop", "wall", "ball", "fuel", "jerk"])
def test_a_controller_asked_for_slightly_too_much_is_infeasible(fault, horizon, unit):
    check(cart(fault, horizon, unit), max_iters=200)


def feeder(model, load, unit):
    """A chain of 12 buses. At `load` = 1 the lossless voltage at its end is just allowed."""
    n, rng = 12, np.random.default_rng(0)
    demand, r = rng.uniform(0.5, 1.5, n), rng.uniform(0.5, 1.5, n)
    r *= 0.19 / (2 * r @ np.cumsum(demand[::-1])[::-1]) / unit
    demand *= load * unit
    flow, current, v = cp.Variable(n), cp.Variable(n), cp.Variable(n + 1)
    onward, rows = cp.hstack([flow[1:], 0]), [v[0] == 1, v >= 0.81]
    if model == "lossless":
        rows += [flow == demand + onward, cp.diff(v) == -2 * cp.multiply(r, flow)]
        return Known(least(r @ cp.square(flow), rows), cp.INFEASIBLE)
    rows.append(flow - cp.multiply(r, current) == demand + onward)
    rows.append(cp.diff(v) == cp.multiply(r**2, current) - 2 * cp.multiply(r, flow))
    if model == "cones":
        rows.append(cp.SOC(current + v[:-1], cp.vstack([2 * flow, current - v[:-1]])))
    else:
        rows += [cp.quad_over_lin(flow[k], v[k]) <= current[k] for k in range(n)]
    return Known(least(r @ current, rows), cp.INFEASIBLE)


@pytest.mark.parametrize("unit", [1e-4, 1e3])
@pytest.mark.parametrize("model", ["lossless", "cones", "quotients"])
def test_an_overloaded_feeder_is_infeasible_in_any_units(model, unit):
    check(feeder(model, 1.05, unit), max_iters=200)


def unbounded(spelling, n):
    """The cost is flat along `ray` but for its linear part, and the rows allow it."""
    rng, x = np.random.default_rng(n), cp.Variable(n)
    ray = rng.uniform(0.5, 1.5, n)
    across = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
    F, G = rng.standard_normal((n // 2, n)) @ across, rng.standard_normal((n, n))
    G *= -np.sign(G @ ray)[:, None]
    c, squares = across @ rng.standard_normal(n) - ray / n, cp.sum_squares(F @ x - 1)
    problem = {
        "free": least(squares + c @ x),
        "signs": least(squares + c @ x, [x >= 0]),
        "rows": least(squares + c @ x, [G @ x <= 1]),
        "form": least(cp.quad_form(x, cp.psd_wrap(F.T @ F)) + c @ x, [G @ x <= 1, x >= -1]),
        "equalities": least(squares + c @ x, [G[:3] @ across @ x == 1, x >= 0]),
        "ranges": least(squares + c @ x, [cp.abs(G @ across @ x) <= 1]),
        "small_cost": least(1e-6 * (squares + c @ x), [G @ x <= 1]),
        "weak_lasso": least(squares + c @ x + 0.1 * cp.norm1(x) / n),
        "differences": least(cp.sum_squares(cp.diff(x)) - cp.sum(x) / n, [cp.diff(x) >= 0.1]),
    }[spelling]
    return Known(problem, cp.UNBOUNDED)


@pytest.mark.parametrize("n", [10, 60])
@pytest.mark.parametrize(
    "spelling", ["signs", "rows", "form", "equalities", "ranges", "small_cost", "weak_lasso"]
)
def test_a_quadratic_program_is_called_unbounded_promptly(spelling, n):
    check(unbounded(spelling, n), max_iters=100)


@pytest.mark.parametrize("spelling", ["free", "differences"])
def test_a_quadratic_program_with_little_to_hold_it_is_unbounded(spelling):
    check(unbounded(spelling, 60), max_iters=100)


@pytest.mark.parametrize("cost", [0, 1])
@pytest.mark.parametrize("cone", ["second-order", "power", "semidefinite"])
def test_a_constant_entry_rules_a_cone_out(cone, cost):
    x = cp.Variable(2)
    row = {
        "second-order": cp.SOC(-1, x),
        "power": cp.PowCone3D(-1, 1, x[0], alpha=0.5),
        "semidefinite": cp.bmat([[-1, x[0]], [x[0], x[1]]]) >> 0,
    }[cone]
    check(Known(least(cost * cp.sum(x), [row]), cp.INFEASIBLE))
