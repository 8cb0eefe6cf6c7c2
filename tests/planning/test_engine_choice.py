"""Which programs run in the compiled core."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.linear.sparse import Sparse
from fdrs_model.projectors.base import System
from fdrs_model.projectors.choice import tried
from fdrs_model.projectors.iterative import MOST_STEPS
from tests.support import agree, solver_of

pytestmark = pytest.mark.usefixtures("compiled")


def scattered(rng, height, width, each):
    cells = np.repeat(np.arange(height), each), rng.integers(0, width, height * each)
    return sp.csr_array((rng.standard_normal(height * each), cells), (height, width))


def solved(cost, rows=()):
    problem = cp.Problem(cp.Minimize(cost), list(rows))
    problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL
    return problem


def test_a_long_chain_does():
    def build():
        x, y = cp.Variable(12_000), np.random.default_rng(0).standard_normal(12_000).cumsum()
        return cp.Problem(cp.Minimize(cp.sum_squares(x - y) + 30 * cp.norm1(cp.diff(x, 2))))

    engines = solver_of(agree(build)).engines
    assert engines.for_lifted is engines.compiled and "general" not in vars(engines)


def test_a_factor_that_fills_in_gives_way_to_conjugate_gradients():
    rng, x = np.random.default_rng(0), cp.Variable(18_000)
    A, near = scattered(rng, 9000, 18_000, 8), rng.standard_normal(18_000)
    problem = solved(cp.sum_squares(x - near), [A @ x == A @ rng.random(18_000), x >= 0])
    assert not solver_of(problem).engines.for_lifted.metric.projector.exact


def test_a_small_program_with_a_dear_factor_has_its_routes_weighed():
    rng, x = np.random.default_rng(0), cp.Variable(4000)
    misfit = scattered(rng, 2000, 4000, 10) @ x - rng.standard_normal(2000)
    problem = solved(cp.sum_squares(misfit) + 3 * cp.norm1(x))
    engines = solver_of(problem).engines
    assert engines.compiled is not None and not engines.is_quick


def test_large_dense_data_are_not_copied():
    rng, x = np.random.default_rng(0), cp.Variable(100)
    misfit = rng.standard_normal((4000, 100)) @ x - rng.standard_normal(4000)
    assert solver_of(solved(cp.sum(cp.huber(misfit)))).engines.compiled is None


def test_a_trial_of_conjugate_gradients_ends_once_it_is_lost():
    chain = sp.csr_array(sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(999, 1000)))
    system, counts = System(1000, (Sparse(chain),), (), ()), []

    def count_steps(iterative):
        iterative.factorize(np.full(1000, 1e-6), np.ones(999))
        iterative.inverse(np.random.default_rng(0).standard_normal(1000), None)
        counts.append(iterative.last_steps)
        return counts[-1]

    assert tried(system, count_steps, rival=1e15).most_steps == counts[0] == MOST_STEPS
    assert tried(system, count_steps, rival=1e8) is None
    assert counts[1] < 10
    assert tried(system, count_steps, rival=1e6) is None
    assert len(counts) == 2


def test_many_running_sums_stay_sparse():
    charge = cp.Variable((30, 96), nonneg=True)
    limits = [cp.cumsum(charge, axis=1) <= np.arange(96)[None] / 2 + 1]
    prices = np.sin(np.arange(96) / 8)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(charge - 1) + cp.sum(charge @ prices)), limits)
    problem.solve(method="fdrs")
    assert sum(term.map.entries() for term in solver_of(problem).program.proximal) < 6 * charge.size
