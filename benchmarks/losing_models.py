"""The kinds of model on which a built-in solver is known to win."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.models import sized


def tiny_linear_program(rng, size):
    A, x = rng.standard_normal((10, 5)), cp.Variable(5)
    limits = A @ rng.standard_normal(5) + rng.random(10)
    return cp.Problem(cp.Maximize(rng.random(10) @ A @ x), [A @ x <= limits])


def battery_schedule(rng, size):
    (hours,) = sized(size, 8760)
    price = 50 + 20 * np.sin(2 * np.pi * np.arange(hours) / 24) + 10 * rng.standard_normal(hours)
    bought, sold, stored = cp.Variable(hours), cp.Variable(hours), cp.Variable(hours + 1)
    limits = [stored[1:] == stored[:-1] + 0.9 * bought - sold / 0.9, stored[0] == 0]
    limits += [bought >= 0, bought <= 1, sold >= 0, sold <= 1, stored >= 0, stored <= 4]
    return cp.Problem(cp.Minimize(price @ (bought - sold)), limits)


def network_flow(rng, size):
    nodes, arcs = sized(size, 3000, 15_000)
    cells = rng.integers(0, nodes, 2 * arcs), np.tile(np.arange(arcs), 2)
    incidence = sp.csr_array((np.repeat([1.0, -1.0], arcs), cells), (nodes, arcs))
    capacity, flow = rng.uniform(1, 3, arcs), cp.Variable(arcs)
    supply = incidence @ (capacity * rng.random(arcs))
    limits = [incidence @ flow == supply, flow >= 0, flow <= capacity]
    return cp.Problem(cp.Minimize(rng.random(arcs) @ flow), limits)


LOSING = [tiny_linear_program, battery_schedule, network_flow]
