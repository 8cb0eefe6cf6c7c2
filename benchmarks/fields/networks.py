"""Flows and transport."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.data.generated import sized
from benchmarks.data.packaged import learning, spread
from benchmarks.model import model


@model("planning", peer="HIGHS")
def network_flow(rng, size):
    nodes, arcs = sized(size, 3000, 15_000)
    cells = rng.integers(0, nodes, 2 * arcs), np.tile(np.arange(arcs), 2)
    incidence = sp.csr_array((np.repeat([1.0, -1.0], arcs), cells), (nodes, arcs))
    capacity, flow = rng.uniform(1, 3, arcs), cp.Variable(arcs)
    supply = incidence @ (capacity * rng.random(arcs))
    limits = [incidence @ flow == supply, flow >= 0, flow <= capacity]
    return cp.Problem(cp.Minimize(rng.random(arcs) @ flow), limits)


@model("varied", "large", "held-out", peer="CLARABEL")
def network_utility(rng, size):
    links, flows = sized(size, 1500, 4000)
    routes = (rng.integers(0, links, 4 * flows), np.repeat(np.arange(flows), 4))
    usage = sp.csr_array((np.ones(4 * flows), routes), (links, flows))
    rate = cp.Variable(flows)
    utility = rng.uniform(0.5, 2, flows) @ cp.log(rate)
    return cp.Problem(cp.Maximize(utility), [usage @ rate <= rng.uniform(1, 10, links)])


@model("varied", "large", peer="CLARABEL")
def optimal_transport(rng, size):
    (n,) = sized(size, 200)
    sources, sinks = rng.random((n, 1, 2)), rng.random((1, n, 2))
    cost = ((sources - sinks) ** 2).sum(axis=2)
    plan = cp.Variable((n, n))
    marginals = [
        cp.sum(plan, axis=1) == rng.dirichlet(np.full(n, 5)),
        cp.sum(plan, axis=0) == 1 / n,
    ]
    objective = cp.sum(cp.multiply(cost, plan)) - 0.02 * cp.sum(cp.entr(plan))
    return cp.Problem(cp.Minimize(objective), marginals)


@model("hard", peer="PIQP")
def tied_transport(rng, size):
    m, n = sized(size, 150, 250)
    places = rng.integers(0, 12, (m, 1, 2)), rng.integers(0, 12, (n, 2))
    demand, plan = rng.integers(1, 900, n), cp.Variable((m, n), nonneg=True)
    rows = [cp.sum(plan, axis=0) == demand, cp.sum(plan, axis=1) == demand.sum() / m]
    return cp.Problem(
        cp.Minimize(cp.sum(cp.multiply(abs(places[0] - places[1]).sum(2), plan))), rows
    )


@model("real", peer="PIQP")
def digits_transport(rng, size):
    """The cheapest way to turn the threes into the eights."""
    X, y = learning("digits", 1.0)
    threes, eights = (X[y == digit][spread((y == digit).sum(), size)] for digit in (3, 8))
    cost = ((threes[:, None] - eights) ** 2).sum(axis=2)
    plan = cp.Variable(cost.shape, nonneg=True)
    limits = [cp.sum(plan, axis=1) == 1, cp.sum(plan, axis=0) == len(threes) / len(eights)]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, plan))), limits)
