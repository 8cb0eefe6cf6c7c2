"""The names that releases have promised, with the arguments that each takes."""

import importlib
import inspect
from dataclasses import fields

import cvxpy as cp
import pytest

import fdrs_model as fm
from fdrs_model.engine.settings import Settings

PROMISED = {
    ":Proximable.check": "self x",
    ":Proximable.lipschitz": "",
    ":Proximable.prox": "self v step",
    ":Proximable.strong_convexity": "",
    ":Proximable.value": "self x",
    ":Result.plot": "self ax",
    ":Result.status": "",
    ":Result.primal_residual": "",
    ":Result.dual_residual": "",
    ":Result.gap": "",
    ":Result.tolerance": "",
    ":Result.iterations": "",
    ":Result.stage_iterations": "",
    ":Result.seconds": "",
    ":Result.history": "",
    ":Result.splitting": "",
    ":Smooth.check": "self x",
    ":Smooth.gradient": "self x",
    ":Smooth.lipschitz": "",
    ":Smooth.strong_convexity": "",
    ":Smooth.value": "self x",
    ":Splitting.beta": "",
    ":Splitting.beta_f": "",
    ":Splitting.beta_v": "",
    ":Splitting.iterate": "self step relaxation start",
    ":Splitting.plot_bounds": "self iterations names options",
    ":Splitting.solve": "self step relaxation start eps_abs eps_rel max_iters",
    ":Splitting.special_case": "",
    ":Subspace.consensus": "copies size",
    ":Subspace.contradiction": "",
    ":Subspace.name": "",
    ":Subspace.project": "self z",
    ":Subspace.span": "vectors",
    ":Subspace.tangent": "self d",
    ":Subspace.where": "A b",
    ":atom": "function expr",
    ":compare": "problem solvers time_limit options gp qcp",
    ":data": "values",
    ":operator": "A",
    ":prox": "expr",
    ":smooth": "expr",
    ":split": "problem plain gp",
    "theory:Audit.failed": "",
    "theory:Audit.constants": "",
    "theory:Audit.checks": "",
    "theory:applicable_rate": "splitting",
    "theory:audit": "splitting iterations step relaxation start fixed_point lipschitz_f",
    "theory.rotated:RotatedSubspaces.eigenvalues": "",
    "theory.rotated:RotatedSubspaces.splitting": "",
    "theory.rotated:RotatedSubspaces.start": "self lengths",
    "theory.rotated:RotatedSubspaces.cosines": "",
    "theory.rotated:RotatedSubspaces.a": "",
    "theory.rotated:slower_than": "rate horizon a",
    "theory.rotated:sublinear": "exponent planes horizon a",
    "reports.bounds_plot:plot_bounds": "audit names",
}
OPTIONS = "eps_abs eps_rel max_iters time_limit warm_start verbose step relaxation plain polish"


@pytest.mark.parametrize(("path", "arguments"), PROMISED.items())
def test_a_released_name_takes_its_arguments(path, arguments):
    module, _, name = path.partition(":")
    thing = importlib.import_module(f"fdrs_model.{module}".rstrip("."))
    for part in name.split("."):
        thing = getattr(thing, part) if hasattr(thing, part) else thing.__dataclass_fields__[part]
    if arguments:
        assert (
            list(inspect.signature(thing).parameters)[: len(arguments.split())] == arguments.split()
        )


def test_the_options_stay():
    assert {*OPTIONS.split(), "callback"} <= {field.name for field in fields(Settings)}


def test_a_solve_leaves_the_documented_attributes():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2) + cp.norm1(x)), [cp.sum(x) == 1])
    problem.solve(method="fdrs")
    result = problem.solver_stats.extra_stats
    check = "iteration seconds stage objective primal_residual dual_residual gap tolerance"
    assert set(check.split()) <= set(vars(result.history[-1]))
    assert isinstance(result.splitting.V, fm.Subspace)
    assert 0 < result.splitting.beta <= result.splitting.beta_v
    for built in (
        fm.Subspace.where([[1, 1]]),
        fm.Subspace.span([[1, 1]]),
        fm.Subspace.consensus(2, 1),
    ):
        assert isinstance(built, fm.Subspace)
