"""Libraries that take a solver's name, each against its own default."""

import importlib
import importlib.util
import os
import subprocess
import sys
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdrs_model as fm

RETURNS = 0.001 + np.random.default_rng(0).standard_normal((120, 8)) * np.linspace(0.01, 0.03, 8)
# skfolio needs --no-deps, so no extra can bring it. .ci/run installs it, and forbids the skip.
needs_skfolio = pytest.mark.skipif(
    not (importlib.util.find_spec("skfolio") or os.environ.get("FDRS_REQUIRE_SKFOLIO")),
    reason="skfolio is not installed",
)


@pytest.mark.parametrize("goal", ["min_volatility", "max_sharpe"])
def test_pyportfolioopt(goal):
    frontier = pytest.importorskip("pypfopt").EfficientFrontier
    data = 250 * RETURNS.mean(axis=0), 250 * np.cov(RETURNS.T)
    named, taken, theirs = frontier(*data, solver="FDRS"), frontier(*data), frontier(*data)
    getattr(named, goal)(), getattr(theirs, goal)()
    with fm.as_default():
        getattr(taken, goal)()
    assert theirs._opt.solver_stats.solver_name != "FDRS"
    for ours in (named, taken):
        assert ours._opt.solver_stats.solver_name == "FDRS"
        assert_allclose(ours.weights, theirs.weights, atol=5e-4)


@needs_skfolio
@pytest.mark.parametrize("measure", ["VARIANCE", "CVAR"])
def test_skfolio(measure):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    def fitted(**choice):
        return MeanRisk(risk_measure=RiskMeasure[measure], save_problem=True, **choice).fit(RETURNS)

    named, theirs = fitted(solver="FDRS"), fitted()
    with fm.as_default(override=True):
        taken = fitted()
    assert theirs.problem_.solver_stats.solver_name == cp.CLARABEL
    for ours in (named, taken):
        assert ours.problem_.solver_stats.solver_name == "FDRS"
        assert_allclose(ours.weights_, theirs.weights_, atol=1e-3)


@needs_skfolio
@pytest.mark.parametrize("goal", ["MINIMIZE_RISK", "MAXIMIZE_RATIO"])
def test_skfolio_with_few_names(goal):
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    returns, own = (
        RETURNS[:, :6],
        {"objective_function": ObjectiveFunction[goal], "save_problem": True},
    )
    ours = MeanRisk(cardinality=2, threshold_long=0.1, solver="FDRS", **own).fit(returns)
    pairs = [
        pair for pair in combinations(range(6), 2) if returns[:, pair].mean() > 0 or "RISK" in goal
    ]
    fits = {pair: MeanRisk(min_weights=0.1, **own).fit(returns[:, pair]) for pair in pairs}
    merit = "sharpe_ratio" if "RATIO" in goal else "variance"
    scores = {pair: getattr(fit.predict(returns[:, pair]), merit) for pair, fit in fits.items()}
    best = (max if "RATIO" in goal else min)(scores, key=scores.get)
    assert tuple(np.flatnonzero(ours.weights_)) == best
    assert_allclose(ours.weights_[list(best)], fits[best].weights_, atol=1e-3)


@needs_skfolio
def test_skfolio_may_be_imported_first():
    script = (
        "from skfolio.optimization import MeanRisk; import fdrs_model, numpy as np;"
        "MeanRisk(solver='FDRS').fit(np.random.default_rng(0).normal(0, 0.01, (50, 3)))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_joblib_workers():
    joblib = pytest.importorskip("joblib", minversion="1.5")

    def job(solver):
        problem = cp.Problem(cp.Minimize(cp.abs(cp.Variable() - 1)))
        problem.solve(solver=solver)
        return problem.solver_stats.solver_name

    start = {"initializer": importlib.import_module, "initargs": ("fdrs_model",)}
    with joblib.parallel_config("loky", **start), joblib.Parallel(2) as run:
        assert run([joblib.delayed(job)("FDRS")]) == ["FDRS"]
        assert run([joblib.delayed(fm.as_default()(job))(None)]) == ["FDRS"]
        assert run([joblib.delayed(job)(None)]) != ["FDRS"]
