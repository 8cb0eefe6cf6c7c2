"""The finish takes few steps, whatever the kind of model and its units."""

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.data.generated import daily_returns
from benchmarks.fields.energy import feeder
from benchmarks.measuring import violation
from benchmarks.registry import select
from fdrs_model.engine.interior.steps import Interior
from fdrs_model.engine.multipliers.method import Multipliers
from fdrs_model.linear.precision import Breakdown
from tests.functions.catalogue import CASES
from tests.support import agree, solver_of, stages

HARD = {model.name: model.build for model in select("hard")}

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),  # CVXPY's advice on references
    pytest.mark.usefixtures("either_engine"),
]


def steps(problem):
    return stages(problem).get("polish", 0)


def solved(problem, **options):
    problem.solve(method="fdrs", **options)
    return problem


@pytest.mark.parametrize("name", CASES)
def test_it_covers_every_function(name, finish_at_once):
    def build():
        rng, case, x = np.random.default_rng(0), CASES[name], cp.Variable(CASES[name].size)
        mixed = np.eye(case.size) + rng.standard_normal((case.size, case.size)) / 10
        cost, rows = case.model(mixed @ x)
        return cp.Problem(
            cp.Minimize(cost + cp.norm1(x - rng.standard_normal(case.size)) + cp.sum_squares(x)),
            rows,
        )

    assert 0 < steps(agree(build)) <= 30


def reference(name, seed):
    """Clarabel loses digits on a grid in kilowatts, so we sweep its flows instead."""
    rng = np.random.default_rng(seed)
    if name != "radial_grid":
        problem = HARD[name](rng, 0.12)
        problem.solve(solver="CLARABEL")
        return problem.solution.opt_val
    parent, r, load, below = feeder(rng, 0.12)
    p, q, current, v = 0 * r, 0 * r, 0 * r, np.ones(r.size + 1)
    for _ in range(200):
        p, q = load + r * current + below @ p, 0.3 * load + r * current + below @ q
        v[1:] = v[parent] - 2 * r * (p + q) + 2 * r**2 * current
        current = (p**2 + q**2) / v[parent]
    return r @ current


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("seed", [2, 3])
def test_each_kind_ends_in_few_steps(name, seed):
    problem = solved(HARD[name](np.random.default_rng(seed), 0.12))
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(reference(name, seed), rel=1e-4)
    assert steps(problem) <= 45
    assert problem.solver_stats.num_iters <= 1500


def sizing(columns, rows):
    rng, u = np.random.default_rng(0), cp.Variable(30)
    A, x = rng.standard_normal((60, 30)), cp.multiply(columns, u)
    limits = [cp.multiply(rows, A @ x) <= rows * rng.uniform(1, 2, 60), cp.norm(x) <= 3]
    return cp.Problem(cp.Minimize(rng.standard_normal(30) @ x + cp.sum(cp.exp(x)) / 9), limits)


@pytest.mark.parametrize("decades", [2, 6])
def test_units_of_variables_and_rows_hardly_matter(decades, finish_at_once):
    units = 10 ** np.random.default_rng(1).uniform(-decades, decades, 90)
    plain, scaled = agree(lambda: sizing(1.0, 1.0)), solved(sizing(units[:30], units[30:]))
    assert scaled.status == cp.OPTIMAL
    assert scaled.value == pytest.approx(plain.value, rel=1e-5)
    assert steps(scaled) <= steps(plain) + 6


def largest_cut(units):
    weights, X = np.random.default_rng(0).standard_normal((12, 12)), cp.Variable((12, 12), PSD=True)
    gain = cp.sum(cp.multiply(weights / np.outer(units, units), X))
    return cp.Problem(cp.Maximize(gain), [cp.diag(X) == units**2])


def test_units_of_a_semidefinite_block_hardly_matter(finish_at_once):
    plain, scaled = (
        agree(lambda: largest_cut(np.ones(12))),
        solved(largest_cut(np.logspace(-2, 2, 12))),
    )
    assert scaled.status == cp.OPTIMAL
    assert scaled.value == pytest.approx(plain.value, rel=1e-5)
    assert steps(scaled) <= steps(plain) + (8 if solver_of(scaled).engines.compiled is None else 10)


def test_a_row_of_rounding_noise():
    def build():
        angles, taps = np.pi * np.arange(13) / 12, cp.Variable(4)
        response = np.exp(-1j * np.outer(angles, np.arange(4)))  # not quite real at π
        misses = [
            part(response) @ taps - part(np.exp(-1.3j * angles)) for part in (np.real, np.imag)
        ]
        return cp.Problem(cp.Minimize(cp.max(misses[0] ** 2 + misses[1] ** 2)))

    assert steps(agree(build)) <= 25


def test_a_geometric_program_whose_sizes_grow_along_a_chain():
    stock = cp.Variable(60, pos=True)
    rows = [stock[0] >= 1e-7, stock[1:] >= 1.2 * stock[:-1] + 1e-3]
    problem = solved(cp.Problem(cp.Minimize(stock[-1]), rows), gp=True)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(1.2**59 * (1e-7 + 5e-3) - 5e-3, rel=1e-4)
    assert steps(problem) <= 45


def test_risk_budgets_of_a_tail_loss():
    def build():
        w, losses = cp.Variable(15), -100 * daily_returns(np.random.default_rng(1), 200, 15)
        return cp.Problem(cp.Minimize(cp.sum_largest(losses @ w, 20)), [cp.sum(cp.log(w)) >= 0])

    assert steps(agree(build)) <= 30


@pytest.mark.parametrize("count", [3, 8])
def test_the_degenerate_worst_case_of_gradient_descent(count):
    """Its value is 1 / (4 count + 2), and most of its inequalities are tight with no multiplier."""
    G, f, basis = (
        cp.Variable((count + 2, count + 2), PSD=True),
        cp.Variable(count + 2),
        np.eye(count + 2),
    )
    points = [basis[0] - basis[1 : k + 1].sum(axis=0) for k in range(count + 1)] + [0 * basis[0]]
    slopes, rows = [*basis[1:], 0 * basis[0]], [f[-1] == 0, G[0, 0] <= 1]
    for i, j in zip(*np.nonzero(1 - basis), strict=True):
        turn = slopes[i] - slopes[j]
        form = np.outer(slopes[j], points[i] - points[j]) + np.outer(turn, turn) / 2
        rows.append(f[i] >= f[j] + cp.sum(cp.multiply(form, G)))
    problem = solved(cp.Problem(cp.Maximize(f[count]), rows))
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(1 / (4 * count + 2), rel=1e-4)
    assert steps(problem) <= 35


def test_zeros_and_bounds_are_exact(finish_at_once):
    rng, x = np.random.default_rng(0), cp.Variable(40)
    misfit = cp.norm1(rng.standard_normal((60, 40)) @ x - 3 * rng.standard_normal(60))
    problem = cp.Problem(cp.Minimize(misfit + 4 * cp.norm1(x)), [x <= 0.2])
    problem.solve(solver="CLARABEL")
    zeros, capped = np.abs(x.value) < 1e-6, x.value > 0.2 - 1e-6
    x.value = None
    assert steps(solved(problem)) > 0
    assert zeros.any() and capped.any()
    assert (x.value[zeros] == 0).all() and (x.value[capped] == 0.2).all()


@pytest.mark.parametrize("seed", [0, 4, 10, 15, 17, 28])
def test_it_proves_a_limit_on_losses_too_low(seed, finish_at_once, monkeypatch):
    monkeypatch.setattr("fdrs_model.solving.solver.eased", lambda *_: None)  # count the proof alone
    free, grid = (HARD["radial_grid"](np.random.default_rng(seed), 0.05) for _ in range(2))
    least = solved(free).value
    problem = solved(
        cp.Problem(grid.objective, [*grid.constraints, grid.objective.expr <= least / 2])
    )
    assert problem.status == cp.INFEASIBLE
    assert steps(problem) <= 70


def test_it_finds_a_ray(finish_at_once):
    rng, x = np.random.default_rng(0), cp.Variable(30)
    A, ray = rng.standard_normal((50, 30)), rng.standard_normal(30)
    A *= -np.sign(A @ ray)[:, None]
    problem = solved(cp.Problem(cp.Maximize(ray @ x), [A @ x <= 1, cp.norm(x[:3]) <= ray @ x]))
    assert problem.status == cp.UNBOUNDED
    assert steps(problem) <= 45


@pytest.mark.parametrize("model", [HARD["staffing_chain"], HARD["risk_parity"]])
def test_fdrs_goes_on_when_every_step_fails(model, finish_at_once, monkeypatch):
    def fail(*_):
        raise Breakdown

    monkeypatch.setattr(Interior, "_step", fail)
    monkeypatch.setattr(Multipliers, "step", fail)
    assert violation(agree(lambda: model(np.random.default_rng(0), 0.02))) <= 1e-4
