"""The limits on time and memory before there is any point, and under a real cap."""

import os
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from fdrs_model.linear import memory
from fdrs_model.solving import limits
from fdrs_model.solving.solver import Solver


def convex():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.norm1(x - 2)), [cp.sum(x) == 1]), {}


def complex_valued():
    z = cp.Variable(2, complex=True)
    return cp.Problem(cp.Minimize(cp.norm(z - 1j)), [cp.sum(z) == 1]), {}


def geometric():
    x = cp.Variable(2, pos=True)
    return cp.Problem(cp.Minimize(cp.sum(x)), [cp.prod(x) >= 1]), {"gp": True}


def quasiconvex():
    x = cp.Variable(nonneg=True)
    return cp.Problem(cp.Maximize(cp.sqrt(x) / (x + 1)), [x <= 4]), {"qcp": True}


@pytest.mark.parametrize("verbose", [False, True])
@pytest.mark.parametrize("build", [convex, complex_valued, geometric, quasiconvex])
def test_the_time_limit_ends_a_long_reading_and_the_next_solve_is_whole(
    build, verbose, monkeypatch
):
    monkeypatch.setattr(limits, "GRACE", 0.0)
    problem, options = build()
    with pytest.warns(UserWarning, match="time_limit"):
        problem.solve(method="fdrs", time_limit=1e-9, verbose=verbose, **options)
    assert problem.status == cp.USER_LIMIT and not problem.solver_stats.num_iters
    expected = build()[0].solve(method="fdrs", **options)
    assert problem.solve(method="fdrs", **options) == pytest.approx(expected, rel=2e-5)


def test_a_quick_reading_yields_a_point_under_any_limit(monkeypatch):
    monkeypatch.setattr(limits, "GRACE", 1e3)
    problem, _ = convex()
    with pytest.warns(UserWarning, match="best point"):
        problem.solve(method="fdrs", time_limit=1e-9)
    assert problem.variables()[0].value is not None


TOO_LARGE = {
    "variables": lambda: cp.norm1(cp.Variable((10**6, 10**6))),
    "a symmetric variable": lambda: cp.trace(cp.Variable((10**6, 10**6), PSD=True)),
    "an expression": lambda: cp.norm1(cp.Variable((3000, 1)) @ np.ones((1, 3000))),
    "rows": lambda: cp.norm1(np.ones((1200, 2)) @ cp.Variable((2, 1200)) - 1),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_model_that_cannot_fit_says_how_much_it_needs(name, monkeypatch):
    monkeypatch.setattr(memory, "_machine_limit", lambda: 1e8)
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ [GM]B .* 100 MB") as caught:
        cp.Problem(cp.Minimize(TOO_LARGE[name]())).solve(method="fdrs")
    assert caught.value.needed > 1e8


def test_an_allocation_that_fails_before_any_point_says_so_too(monkeypatch):
    monkeypatch.setattr(Solver, "__init__", lambda *_, **__: np.empty(2**58))
    with pytest.raises(memory.DoesNotFit) as caught:
        convex()[0].solve(method="fdrs")
    assert caught.value.needed >= 2**61


CROWDED = """
import resource, warnings, cvxpy as cp, numpy as np, scipy.sparse as sp, fdrs_model
warnings.simplefilter("ignore")
cp.Problem(cp.Minimize(cp.norm1(cp.Variable(2) - 1))).solve(method="fdrs")
rng, x = np.random.default_rng(0), cp.Variable(6000)
rows = sp.random_array((4000, 6000), density=0.001, rng=rng)
problem = cp.Problem(cp.Minimize(rng.random(6000) @ x), [rows @ x == rows @ np.ones(6000), x >= 0])
ballast = np.empty(2**28)  # so that the limit promises far more than is free
used = resource.getpagesize() * int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (used + 25 * 2**20,) * 2)
problem.solve(method="fdrs", max_iters=150)
assert x.value is not None
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to its limit")
@pytest.mark.parametrize("compiled", ["0", "1"])
def test_a_process_that_is_nearly_full_neither_crashes_nor_loses_its_point(compiled):
    environment = os.environ | {"FDRS_COMPILED": compiled, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", CROWDED], capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr.decode()[-500:]
