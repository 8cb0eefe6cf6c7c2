"""Models on which first-order steps crawl: raw units, ties, long chains and curved cones."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.models import Builder, design, sized, survey_answers

HARD: dict[str, Builder] = {}


def hard(builder: Builder) -> Builder:
    HARD[builder.__name__] = builder
    return builder


def daily_returns(rng, days, assets):
    market = rng.standard_t(4, (days, 1)) * rng.uniform(0.5, 1.5, assets)
    return 5e-4 + 0.01 * (market + rng.standard_t(4, (days, assets)) * rng.uniform(0.5, 2, assets))


@hard
def wide_multinomial(rng, size):
    m, n = sized(size, 150, 300)
    X = design(rng, m, n) * rng.lognormal(1, 1, n) + rng.uniform(0, 10, n)
    labels = np.eye(4)[(X[:, :4] / X[:, :4].std(axis=0) + rng.gumbel(size=(m, 4))).argmax(axis=1)]
    W, v = cp.Variable((n, 4)), cp.Variable((1, 4))
    loss = cp.sum(cp.log_sum_exp(X @ W + v, axis=1)) - cp.sum(cp.multiply(labels, X @ W + v))
    return cp.Problem(cp.Minimize(loss + 3 * cp.sum(cp.abs(W))))


@hard
def experiment_design(rng, size):
    (count,) = sized(size, 600)
    t = rng.uniform(0, 5, (count + 30, 2))
    V = np.column_stack([t[:, 0] ** a * t[:, 1] ** b for a in range(4) for b in range(4 - a)])
    share = cp.Variable(len(V), nonneg=True)
    information = cp.reshape(np.einsum("ka,kb->abk", V, V).reshape(100, -1) @ share, (10, 10), "F")
    return cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(share) == 1])


@hard
def staffing_chain(rng, size):
    (n,) = sized(size, 8000)
    need = np.round(200 + 80 * np.sin(np.arange(n) / 8) + 30 * rng.standard_normal(n))
    staff, hired, released = (cp.Variable(n, nonneg=True) for _ in range(3))
    cost = 900 * cp.sum(staff) + 4000 * cp.sum(hired) + 7000 * cp.sum(released)
    chain = staff[1:] == 0.98 * staff[:-1] + hired[1:] - released[1:]
    return cp.Problem(cp.Minimize(cost + 3000 * cp.sum(cp.pos(need - staff))), [chain, hired <= 15])


@hard
def tied_transport(rng, size):
    m, n = sized(size, 150, 250)
    places = rng.integers(0, 12, (m, 1, 2)), rng.integers(0, 12, (n, 2))
    demand, plan = rng.integers(1, 900, n), cp.Variable((m, n), nonneg=True)
    rows = [cp.sum(plan, axis=0) == demand, cp.sum(plan, axis=1) == demand.sum() / m]
    return cp.Problem(
        cp.Minimize(cp.sum(cp.multiply(abs(places[0] - places[1]).sum(2), plan))), rows
    )


def feeder(rng, size):
    """Each line's parent bus, resistance and load, and the matrix that adds up the lines below."""
    (n,) = sized(size, 1500)
    parent = (np.arange(n) * rng.uniform(0.3, 1, n)).astype(int)
    r, load = 2e-7 * rng.lognormal(size=n), 2 * rng.lognormal(size=n)
    below = sp.csr_array((np.ones(n), (parent, np.arange(n))), (n + 1, n))[1:]
    return parent, r, load, below


@hard
def radial_grid(rng, size):
    """The branch-flow relaxation, in kilowatts."""
    parent, r, load, below = feeder(rng, size)
    n = r.size
    p, q, current, v = cp.Variable(n), cp.Variable(n), cp.Variable(n), cp.Variable(n + 1)
    rows = [
        p == load + cp.multiply(r, current) + below @ p,
        q == 0.3 * load + cp.multiply(r, current) + below @ q,
        v[1:] == v[parent] - 2 * cp.multiply(r, p + q) + cp.multiply(2 * r**2, current),
        cp.SOC(current + v[parent], cp.vstack([2 * p, 2 * q, current - v[parent]])),
    ]
    return cp.Problem(cp.Minimize(r @ current), [*rows, v[0] == 1, v >= 0.8])


@hard
def tied_svm(rng, size):
    X, y = survey_answers(rng, *sized(size, 20000))
    w, v = cp.Variable(123), cp.Variable()
    return cp.Problem(
        cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(y, X @ w + v))) + 0.1 * cp.norm1(w))
    )


@hard
def drawdown(rng, size):
    days, n = sized(size, 1000, 200)
    wealth_of = np.cumsum(daily_returns(rng, days, n), axis=0)
    w, peak = cp.Variable(n, nonneg=True), cp.Variable(days, nonneg=True)
    rows = [cp.sum(w) == 1, peak >= wealth_of @ w, cp.diff(peak) >= 0]
    return cp.Problem(cp.Minimize(cp.sum_largest(peak - wealth_of @ w, 1 + days // 20)), rows)


@hard
def entropic_risk(rng, size):
    days, n = sized(size, 1000, 40)
    R = daily_returns(rng, days + 40, n)
    w, t, z, u = cp.Variable(n, nonneg=True), cp.Variable(), cp.Variable(), cp.Variable(len(R))
    rows = [cp.ExpCone(-R @ w - t, z * np.ones(len(R)), u), cp.sum(u) <= z, cp.sum(w) == 1]
    return cp.Problem(cp.Minimize(t - z * np.log(0.05 * len(R))), rows)


@hard
def risk_parity(rng, size):
    days, n = sized(size, 1000, 100)
    root, w = np.linalg.qr(daily_returns(rng, days + 20, n), mode="r"), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(root @ w)), [cp.sum(cp.log(w)) >= 0])


@hard
def costly_trade(rng, size):
    (n,) = sized(size, 500)
    R, held, trade = daily_returns(rng, 60, n), rng.dirichlet(np.ones(n)), cp.Variable(n)
    impact = 1e-3 * rng.lognormal(0, 2, n) @ cp.abs(trade) ** 1.5
    utility = R.mean(axis=0) @ trade - cp.sum_squares(R @ (held + trade)) / 12
    rows = [cp.sum(trade) + impact <= 0, cp.norm1(held + trade) <= 1.5]
    return cp.Problem(cp.Maximize(utility), rows)


@hard
def lyapunov_bound(rng, size):
    """One quadratic bound on the output energy of five plants, whose states differ in units."""
    (n,) = sized(size, 16)
    units, P = rng.lognormal(0, 1.5, n), cp.Variable((n, n), symmetric=True)
    plants = (
        (-np.eye(n) + 0.5 * rng.standard_normal((5, n, n)) / np.sqrt(n)) * units / units[:, None]
    )
    rows = [A.T @ P + P @ A + np.diag(units**2) << 0 for A in plants]
    return cp.Problem(cp.Minimize(cp.diag(P) @ units**-2.0), rows)


@hard
def geometric_chain(rng, size):
    """Sizing a chain of gates, in logarithms."""
    (n,) = sized(size, 400)
    s = cp.Variable(n)
    delay = cp.log_sum_exp(cp.hstack([cp.diff(s) + rng.normal(size=n - 1), 8 - s[-1:]]))
    return cp.Problem(cp.Minimize(delay), [s >= 0, s[0] == 0, cp.log_sum_exp(s) <= np.log(40 * n)])


@hard
def market_equilibrium(rng, size):
    buyers, goods = sized(size, 60, 80)
    X, value = cp.Variable((buyers, goods), nonneg=True), rng.lognormal(0, 1.5, (buyers, goods))
    welfare = cp.geo_mean(cp.sum(cp.multiply(value, X), axis=1), approx=False)
    return cp.Problem(cp.Maximize(welfare), [cp.sum(X, axis=0) <= rng.lognormal(3, 2, goods)])


@hard
def divergence_fit(rng, size):
    m, n = sized(size, 600, 100)
    A = rng.random((m, n)) ** 6 * rng.lognormal(0, 2, n)
    x, counts = cp.Variable(n, nonneg=True), cp.Variable(m)
    seen = 1 + rng.poisson(A @ rng.exponential(20, n))
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(counts, A @ x)) + 0.2 * cp.norm1(counts - seen)))
