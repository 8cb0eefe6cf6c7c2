"""Portfolios, trades and markets."""

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import daily_returns, design, factor_returns, sized
from benchmarks.model import NOBODY, model


@model("classic", "large", peer="HIGHS")
def factor_portfolio(rng, size):
    n, k = sized(size, 10000, 100)
    F = rng.standard_normal((n, k)) * 0.02
    F[:, 0] += 0.15
    own_risk, returns = rng.uniform(0.1, 0.4, n), rng.normal(0.06, 0.03, n)
    w = cp.Variable(n)
    risk = cp.sum_squares(F.T @ w) + cp.sum_squares(cp.multiply(own_risk, w))
    return cp.Problem(
        cp.Maximize(returns @ w - 2 * risk), [cp.sum(w) == 1, w >= 0, w <= 50 / n + 0.01]
    )


@model("varied", "large", peer="HIGHS")
def risk_budget_portfolio(rng, size):
    (n,) = sized(size, 1200)
    returns = 0.01 * (design(rng, 2 * n, n) + rng.standard_normal((2 * n, 1)))
    risk, mean = np.cov(returns, rowvar=False), rng.normal(4e-4, 3e-4, n)
    sectors, held = rng.integers(0, 4, n), np.full(n, 1 / n)
    w = cp.Variable(n)
    limits = [cp.sum(w) == 1, w >= 0, cp.norm1(w - held) <= 0.8]
    limits += [cp.sum(w[sectors == k]) <= 0.6 for k in np.unique(sectors)]
    return cp.Problem(cp.Maximize(mean @ w - 5 * cp.quad_form(w, cp.psd_wrap(risk))), limits)


@model("loop", "small")
def risk_limits(rng):
    for _ in range(40):
        R, w = factor_returns(rng, 500, 40), cp.Variable(40, nonneg=True)
        risk = cp.norm(np.linalg.cholesky(np.cov(R.T)).T @ w)
        limits = [cp.sum(w) == 1, risk <= R.mean(axis=1).std()]
        yield cp.Problem(cp.Maximize(R.mean(axis=0) @ w), limits)


@model("loop", "small")
def frontier(rng):
    R, w, aversion = (
        factor_returns(rng, 1000, 60),
        cp.Variable(60, nonneg=True),
        cp.Parameter(nonneg=True),
    )
    cost = aversion * cp.quad_form(w, np.cov(R.T)) - R.mean(axis=0) @ w + 1
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1])
    for aversion.value in np.geomspace(1e-3, 1, 150):
        yield problem


@model("classic", "large", peer="HIGHS")
def cvar_portfolio(rng, size):
    days, n = sized(size, 4000, 200)
    R = 0.01 * (rng.standard_t(4, (days, n)) + rng.standard_t(4, (days, 1))) + rng.normal(
        5e-4, 3e-4, n
    )
    w, level = cp.Variable(n, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-R @ w - level)) / (0.05 * days)
    mean = R.mean(axis=0)
    return cp.Problem(cp.Minimize(shortfall), [cp.sum(w) == 1, mean @ w >= np.quantile(mean, 0.7)])


@model("loop", "small")
def rolling_cvar(rng):
    R, past = factor_returns(rng, 1250, 25), cp.Parameter((250, 25))
    w, level = cp.Variable(25, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-past @ w - level)) / 12.5
    problem = cp.Problem(cp.Minimize(shortfall), [cp.sum(w) == 1, w <= 0.2])
    for day in range(250, 1250, 10):
        past.value = R[day - 250 : day]
        yield problem


@model("hard", peer="HIGHS")
def drawdown(rng, size):
    days, n = sized(size, 1000, 200)
    wealth_of = np.cumsum(daily_returns(rng, days, n), axis=0)
    w, peak = cp.Variable(n, nonneg=True), cp.Variable(days, nonneg=True)
    rows = [cp.sum(w) == 1, peak >= wealth_of @ w, cp.diff(peak) >= 0]
    return cp.Problem(cp.Minimize(cp.sum_largest(peak - wealth_of @ w, 1 + days // 20)), rows)


@model("hard", peer="CLARABEL")
def entropic_risk(rng, size):
    days, n = sized(size, 1000, 40)
    R = daily_returns(rng, days + 40, n)
    w, t, z, u = cp.Variable(n, nonneg=True), cp.Variable(), cp.Variable(), cp.Variable(len(R))
    rows = [cp.ExpCone(-R @ w - t, z * np.ones(len(R)), u), cp.sum(u) <= z, cp.sum(w) == 1]
    return cp.Problem(cp.Minimize(t - z * np.log(0.05 * len(R))), rows)


@model("hard", peer="SCS")
def risk_parity(rng, size):
    days, n = sized(size, 1000, 100)
    root, w = np.linalg.qr(daily_returns(rng, days + 20, n), mode="r"), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(root @ w)), [cp.sum(cp.log(w)) >= 0])


@model("loop", "small")
def risk_budgets(rng):
    for _ in range(15):
        R, w, level = factor_returns(rng, 500, 20), cp.Variable(20), cp.Variable()
        shortfall = level + cp.sum(cp.pos(-R @ w - level)) / 25
        yield cp.Problem(cp.Minimize(shortfall), [cp.sum(cp.log(w)) >= 0])


@model("hard", peer="CLARABEL")
def costly_trade(rng, size):
    (n,) = sized(size, 500)
    R, held, trade = daily_returns(rng, 60, n), rng.dirichlet(np.ones(n)), cp.Variable(n)
    impact = 1e-3 * rng.lognormal(0, 2, n) @ cp.abs(trade) ** 1.5
    utility = R.mean(axis=0) @ trade - cp.sum_squares(R @ (held + trade)) / 12
    rows = [cp.sum(trade) + impact <= 0, cp.norm1(held + trade) <= 1.5]
    return cp.Problem(cp.Maximize(utility), rows)


@model("loop", "small")
def backtest(rng):
    R, w, trade = factor_returns(rng, 400, 50) / 100, cp.Variable(50), cp.Variable(50)
    forecast, held = cp.Parameter(50), cp.Parameter(50)
    root, impact = cp.Parameter((50, 50)), cp.Parameter(50, nonneg=True)
    cost = 5 * cp.sum_squares(root @ w) + 5e-4 * cp.norm1(trade) + impact @ cp.abs(trade) ** 1.5
    limits = [w == held + trade, cp.sum(w) == 1, cp.norm1(w) <= 2]
    problem = cp.Problem(cp.Maximize(forecast @ w - cost), limits)
    for day in range(250, 400):
        past = R[day - 250 : day]
        forecast.value, impact.value = past.mean(axis=0), past.std(axis=0) / 10
        root.value, held.value = np.linalg.cholesky(np.cov(past.T)).T, rng.dirichlet(np.ones(50))
        yield problem


@model("stress", "large", "held-out", peer="HIGHS")
def pension_reserve(rng, size):
    """A dense block of cash flows beside a chain of balances."""
    months, bonds = sized(size, 900, 300)
    flows = rng.lognormal(0, 0.5, (months, bonds)) * rng.uniform(0.5, 2, bonds)
    held, cash = cp.Variable(bonds, nonneg=True), cp.Variable(months + 1, nonneg=True)
    owed = 1e3 * rng.lognormal(0, 0.4, months)
    cost = flows.sum(axis=0) * rng.uniform(0.6, 0.7, bonds) @ held + cash[0]
    return cp.Problem(cp.Minimize(cost), [cash[1:] == 1.001 * cash[:-1] + flows @ held - owed])


@model("hard", peer=NOBODY)
def market_equilibrium(rng, size):
    buyers, goods = sized(size, 60, 80)
    X, value = cp.Variable((buyers, goods), nonneg=True), rng.lognormal(0, 1.5, (buyers, goods))
    welfare = cp.geo_mean(cp.sum(cp.multiply(value, X), axis=1), approx=False)
    return cp.Problem(cp.Maximize(welfare), [cp.sum(X, axis=0) <= rng.lognormal(3, 2, goods)])


@model("planning", peer="HIGHS")
def collateral(rng, size):
    """Nothing forbids an asset that an account does not accept, but it counts for nothing there."""
    assets, accounts = sized(size, 800, 150)
    posted, need = cp.Variable((assets, accounts), nonneg=True), rng.lognormal(17, 0.7, accounts)
    worth = (rng.random(posted.shape) < 0.1) * rng.uniform(0.7, 0.99, posted.shape)
    cash, used = cp.Variable(accounts, nonneg=True), cp.sum(posted, axis=1)
    limits = [cp.sum(cp.multiply(worth, posted), axis=0) + cash >= need, posted <= 0.2 * need[None]]
    limits += [used <= rng.lognormal(16, 1, assets)]
    cost = rng.uniform(1e-4, 5e-3, assets) @ used + 0.03 * cp.sum(cash)
    return cp.Problem(cp.Minimize(cost), limits)


@model("peer-favoured", "held-out", peer="HIGHS")
def reinsurance(rng, size):
    """The cheapest layers of cover that bring the worst hundredth of the years down."""
    (years,), share = sized(size, 3000), cp.Variable(60, bounds=[0, 1])
    losses = 4e6 * rng.pareto(1.8, (years, 6))
    starts, widths = np.geomspace(5e6, 2e8, 10), np.geomspace(3e6, 1e8, 10)
    paid = np.clip(losses[:, :, None] - starts, 0, widths).reshape(years, -1)
    gross, premiums = losses.sum(axis=1), 1.2 * paid.mean(axis=0) + 0.05 * paid.std(axis=0)
    limit = cp.cvar(gross - paid @ share, 0.99) <= 0.6 * cp.cvar(gross, 0.99).value
    return cp.Problem(cp.Minimize(premiums @ share), [limit])
