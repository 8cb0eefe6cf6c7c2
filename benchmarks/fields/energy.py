"""Storage and power grids."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.data.generated import sized
from benchmarks.model import NOBODY, model


@model("peer-favoured", peer="PIQP")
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
