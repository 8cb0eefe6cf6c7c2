"""Storage and power grids."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter

from benchmarks.data.generated import sized
from benchmarks.model import NOBODY, model


@model("planning", peer="PIQP")
def battery_schedule(rng, size):
    (hours,) = sized(size, 8760)
    price = 50 + 20 * np.sin(2 * np.pi * np.arange(hours) / 24) + 10 * rng.standard_normal(hours)
    bought, sold, stored = cp.Variable(hours), cp.Variable(hours), cp.Variable(hours + 1)
    limits = [stored[1:] == stored[:-1] + 0.9 * bought - sold / 0.9, stored[0] == 0]
    limits += [bought >= 0, bought <= 1, sold >= 0, sold <= 1, stored >= 0, stored <= 4]
    return cp.Problem(cp.Minimize(price @ (bought - sold)), limits)


@model("loop", "small")
def home_battery(rng):
    load, price, flow = cp.Parameter(48), cp.Parameter(48), cp.Variable(48)
    limits = [cp.abs(flow) <= 1, cp.cumsum(flow) >= 0, cp.cumsum(flow) <= 6]
    bill = price @ flow + 0.05 * cp.norm1(flow) + 20 * cp.max(load + flow)
    problem, hours = cp.Problem(cp.Minimize(bill), limits), np.linspace(0, 2 * np.pi, 48)
    for _ in range(200):
        daily = rng.uniform(4, 5) - 0.7 * np.cos(hours) - 0.4 * np.sin(2 * hours)
        load.value = price.value = daily + 0.05 * rng.normal(size=48).cumsum()
        yield problem


def feeder(rng, size):
    """Each line's parent bus, resistance and load, and the matrix that adds up the lines below."""
    (n,) = sized(size, 1500)
    parent = (np.arange(n) * rng.uniform(0.3, 1, n)).astype(int)
    r, load = 2e-7 * rng.lognormal(size=n), 2 * rng.lognormal(size=n)
    below = sp.csr_array((np.ones(n), (parent, np.arange(n))), (n + 1, n))[1:]
    return parent, r, load, below


@model("hard", peer=NOBODY)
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


@model("planning", peer="PIQP")
def capacity_expansion(rng, size):
    """What to build, with a battery for the day and hydrogen for the season. In MW and hours."""
    (hours,) = sized(size, 4380)
    clock, before = np.arange(hours), np.roll(np.arange(hours), 1)
    load = 3000 + 700 * np.sin(np.pi * clock / 12) + 100 * rng.standard_normal(hours)
    sun = np.maximum(np.sin(np.pi * (clock - 6) / 12), 0) * rng.uniform(0.3, 1, hours)[clock // 24]
    wind = np.clip(0.35 + lfilter([0.05], [1, -0.98], rng.standard_normal(hours)), 0, 1)
    built = cp.Variable(8, nonneg=True)
    green, gas, shed, into, out, charge, making, burning, tank = (
        cp.Variable(hours, nonneg=True) for _ in range(9)
    )
    limits = [green + gas + shed + out - into + burning - making == load]
    limits += [green <= built[0] * sun + built[1] * wind, cp.sum(gas) <= 0.05 * load.sum()]
    limits += [charge == charge[before] + 0.95 * into - out / 0.95]
    limits += [tank == tank[before] + 0.7 * making - 2 * burning]
    used = gas, into + out, charge, making, burning, tank
    limits += [own <= built[k] for k, own in enumerate(used, 2)]
    capital = hours / 8760 * np.array([45e3, 110e3, 50e3, 15e3, 14e3, 50e3, 70e3, 150]) @ built
    return cp.Problem(cp.Minimize(capital + cp.sum(70 * gas + 1e4 * shed)), limits)


@model("planning", peer="HIGHS")
def extraction(rng, size):
    """Fields whose sizes span four decades, under a discount that spans eight."""
    periods, fields = *sized(size, 100), 12
    rate, total = cp.Variable((periods, fields), nonneg=True), cp.Variable((periods + 1, fields))
    peak, yields = 10 ** rng.uniform(2, 6, fields), 10 ** rng.uniform(-6.5, 1, (3, fields))
    reserve = peak * periods * rng.uniform(0.1, 0.6, fields)
    limits = [total[0] == 0, total[1:] == total[:-1] + rate, total <= reserve[None]]
    limits += [rate <= peak[None] - cp.multiply(total[:-1], (peak / reserve)[None])]
    limits += [rate @ yields.T <= 0.3 * (yields @ peak)[None]]
    discount = np.exp(-np.linspace(0, 18, periods))
    return cp.Problem(cp.Maximize(discount @ rate @ rng.uniform(0.5, 4, fields)), limits)


@model("peer-favoured", "held-out", peer="PIQP")
def market_clearing(rng, size):
    """Bids in each hour and zone, with a ring of lines whose flows may change only so fast."""
    (bids,), zones, hours = sized(size, 12_000), 12, 24
    hour, zone = rng.integers(0, hours, bids), rng.integers(0, zones, bids)
    side = rng.choice([-1.0, 1.0], bids)
    price = 60 + 15 * side + 5 * zone + 40 * rng.standard_normal(bids)
    amount = side * rng.lognormal(3, 1, bids)
    taken, flow = cp.Variable(bids, bounds=[0, 1]), cp.Variable((zones, hours))
    net = sp.csr_array((amount, (hour * zones + zone, np.arange(bids))), (flow.size, bids))
    limits = [net @ taken == cp.vec(flow - flow[np.roll(np.arange(zones), 1)], order="F")]
    limits += [cp.abs(flow) <= 150, cp.abs(cp.diff(flow, axis=1)) <= 60]
    return cp.Problem(cp.Maximize((amount * price) @ taken), limits)
