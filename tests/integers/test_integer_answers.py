"""What an integer model's answer is, at the optimum and at a limit."""

import itertools
import pickle

import cvxpy as cp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import fdrs_model as fm
from benchmarks.fields import discrete
from fdrs_model.core import native
from fdrs_model.integers import search, tree

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")  # CVXPY's own, from FiniteSet
rng = np.random.default_rng(0)
X, y = rng.normal(size=(30, 10)) + rng.normal(size=(30, 1)), rng.normal(size=30)
BEST = min(np.linalg.lstsq(X[:, own], y)[1][0] for own in itertools.combinations(range(10), 3))


def subset(link=lambda w, z: [cp.abs(w) <= 10 * z]):
    w, used = cp.Variable(10, name="w"), cp.Variable(10, boolean=True, name="used")
    cost = cp.sum_squares(X @ w - y)
    return cp.Problem(cp.Minimize(cost), [*link(w, used), cp.sum(used) <= 3]), w, used


def result(problem):
    return problem.solver_stats.extra_stats


def long_and_short(w, z):
    long, short = cp.Variable(10, nonneg=True), cp.Variable(10, nonneg=True)
    return [w == long - short, long <= 1e6 * z, short <= 1e6 * z]


def scaled_switch(w, z):
    copy = cp.Variable(10)
    return [copy <= 1e3 * z, w <= copy, -w <= copy]


LINKS = {
    "abs": lambda w, z: [cp.abs(w) <= 1e9 * z],
    "two sides": lambda w, z: [w <= 1e4 * z, w >= -1e4 * z],
    "one by one": lambda w, z: [cp.abs(w[k]) / 7 - z[k] <= 0 for k in range(10)],
    "norms": lambda w, z: [cp.norm(w[None, :], axis=0) <= 50 * z],
    "squares": lambda w, z: [cp.square(w) <= 50 * z],
    "long and short": long_and_short,
    "through a copy": scaled_switch,
}


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("spelling", LINKS)
def test_a_link_is_found_however_it_is_spelled_and_nothing_leaks(spelling, polish):
    problem, w, used = subset(LINKS[spelling])
    assert "w is 0 unless used is 1 (10 entries)" in str(fm.split(problem))
    assert problem.solve(method="fdrs", polish=polish) == pytest.approx(BEST, rel=1e-4)
    assert set(used.value) == {0, 1} and not w.value[used.value == 0].any()
    assert problem.status == "optimal" and result(problem).nodes < 80
    assert result(problem).gap <= 1e-4 and BEST * (1 - 1e-4) <= result(problem).bound <= BEST + 1e-7
    assert problem.constraints[-1].dual_value is None


def test_a_wide_gap_ends_sooner_and_no_gap_finds_the_best():
    problem, _, _ = subset()
    assert problem.solve(method="fdrs", mip_gap=0.5, warm_start=False) <= 2 * BEST
    nodes = result(problem).nodes
    assert problem.solve(method="fdrs", mip_gap=0, warm_start=False) == pytest.approx(
        BEST, rel=1e-7
    )
    assert problem.status == "optimal" and result(problem).nodes > nodes


@pytest.mark.parametrize("attribute", ["integer", "boolean"])
def test_listed_entries(attribute):
    Z = cp.Variable((2, 2), **{attribute: [(0, 1), (1, 0)]})
    cp.Problem(cp.Minimize(cp.sum_squares(Z - np.array([[0.4, 1.7], [0.2, 2.6]])))).solve("FDRS")
    np.testing.assert_allclose(Z.value, [[0.4, 1 + (attribute == "integer")], [0, 2.6]], atol=1e-6)


def test_entries_that_do_not_fit_are_named():
    x = cp.Variable(3, integer=[(0, 7)], name="culprit")
    with pytest.raises(ValueError, match="culprit.*does not fit"):
        cp.Problem(cp.Minimize(cp.sum_squares(x))).solve(method="fdrs")


def test_a_catalogue_that_changes():
    x, sizes = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - [0.1, 0.33, 3])), [cp.FiniteSet(x, sizes)])
    for sizes.value, expected in [([0.1, 0.3, 0.7], [0.1, 0.3, 0.7]), ([2, 1, 0], [0, 0, 2])] * 2:
        problem.solve(method="fdrs")
        assert x.value.tolist() == expected


def test_a_geometric_program_takes_a_catalogue_and_no_integer():
    sides, count = cp.Variable(2, pos=True), cp.Variable(pos=True, integer=True, name="count")
    limits = [cp.FiniteSet(sides, [1, 2.5, 4, 7]), sides[0] * sides[1] >= 9]
    problem = cp.Problem(cp.Minimize(sides[0] + 2 * sides[1]), limits)
    assert problem.solve(method="fdrs", gp=True) == pytest.approx(9)
    assert result(problem).bound == pytest.approx(9, rel=1e-4)
    with pytest.raises(cp.SolverError, match="count.*FiniteSet"):
        cp.Problem(cp.Minimize(count + 1 / count)).solve(method="fdrs", gp=True)


def test_beside_complex_variables():
    z, k = cp.Variable(complex=True), cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(cp.abs(z - 1.3 - 2j) + 3 * cp.abs(z - k)))
    assert problem.solve(method="fdrs") == pytest.approx(abs(0.3 + 2j), rel=1e-4) and k.value == 1


def test_a_quasiconvex_ratio():
    k = cp.Variable(integer=True, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sqrt(k) / (k + 2.4)), [k <= 9])
    assert problem.solve(method="fdrs", qcp=True) == pytest.approx(2**0.5 / 4.4, rel=1e-3)


def test_logic():
    a, b = cp.Variable(3, boolean=True), cp.Variable(3, boolean=True)
    gain = (
        cp.sum(cp.logic.Xor(a, b))
        + np.array([2, 0, 0]) @ cp.logic.And(a, cp.logic.Or(b, cp.logic.Not(a)))
        - cp.sum_squares(a) / 4
    )
    assert cp.Problem(cp.Maximize(gain)).solve(method="fdrs") == pytest.approx(3.75)


class Softplus(fm.Smooth):
    lipschitz = 0.25

    def value(self, x):
        return np.logaddexp(0, x).sum()

    def gradient(self, x):
        return 1 / (1 + np.exp(-x))


def test_a_users_atom_and_operator():
    k, flip = cp.Variable(3, integer=True), fm.operator(np.flip, np.flip, shape=3)
    cost = fm.atom(Softplus(), flip @ k) + cp.sum_squares(k - [0.7, 1.9, -3.2])
    cp.Problem(cp.Minimize(cost)).solve(method="fdrs")
    assert k.value.tolist() == [0, 1, -3]


k = cp.Variable(2, integer=True)
free = cp.Variable()


@pytest.mark.parametrize(
    ("cost", "constraints", "status"),
    [
        (cp.sum(k), [cp.norm(k - 0.5) <= 0.7], "infeasible"),
        (0, [2 * k[0] - 2 * k[1] == 1], "infeasible"),
        (0, [k >= 0.2, k <= 0.8], "infeasible"),
        (free, [cp.norm(k - 0.5) <= 0.7], "infeasible"),
        (0, [cp.FiniteSet(free, [1, 2]), free >= 3], "infeasible"),
        (cp.sum(k), [k[0] <= 2 * k[1]], "unbounded"),
        (free, [cp.norm(k) <= 3], "unbounded"),
    ],
)
def test_no_solution(cost, constraints, status):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    assert problem.solve(method="fdrs") == (np.inf if status == "infeasible" else -np.inf)
    assert problem.status == status and all(v.value is None for v in problem.variables())


def interrupt(check):
    if np.isfinite(check.objective):
        raise KeyboardInterrupt


def hard():
    return discrete.long_and_short.build(np.random.default_rng(0), 1)


@pytest.mark.parametrize(
    "limit",
    [
        {"max_nodes": 40},
        {"callback": lambda check: np.isfinite(check.objective)},
        {"callback": interrupt},
    ],
)
def test_a_limit_leaves_the_best_whole_point(limit):
    problem = hard()
    with pytest.warns(UserWarning, match="best point"):
        value = problem.solve(method="fdrs", **limit)
    own = result(problem)
    assert problem.status == "user_limit" and value <= -0.2715 <= own.bound and own.gap > 1e-4
    assert all(np.max(row.violation()) < 1e-7 for row in problem.constraints)
    assert all(set(v.value) <= {0, 1} for v in problem.variables() if v.attributes["boolean"])


@pytest.mark.parametrize("limit", [{"callback": lambda check: True}, {"time_limit": 1e-9}])
def test_a_limit_before_any_whole_point_leaves_none(limit):
    problem = hard()
    with pytest.warns(UserWarning, match="no whole point"):
        problem.solve(method="fdrs", **limit)
    assert problem.status == "user_limit" and all(v.value is None for v in problem.variables())


def test_held_values_are_the_first_incumbent():
    problem, w, used = subset()
    used.value, seen = np.r_[1, 1, 1, np.zeros(7)], []
    problem.solve(
        method="fdrs", callback=lambda check: seen.append((check.objective, check.value(used)))
    )
    assert seen[0][0] == pytest.approx(np.linalg.lstsq(X[:, :3], y)[1][0])
    assert seen[0][1].tolist() == [1, 1, 1] + [0] * 7
    problem.solve(method="fdrs")
    assert result(problem).history[0].objective == pytest.approx(BEST)


def test_a_solve_repeats_exactly():
    first, second = subset()[0], subset()[0]
    assert first.solve(method="fdrs") == second.solve(method="fdrs")
    own, other = result(first), result(second)
    assert (own.nodes, own.bound, own.iterations) == (other.nodes, other.bound, other.iterations)


def test_a_tree_with_no_memory_goes_depth_first(monkeypatch):
    monkeypatch.setattr(tree, "memory_budget", lambda: 2 * tree.NODE_BYTES)
    sizes, wait = [0], tree.Tree._wait
    monkeypatch.setattr(
        tree.Tree, "_wait", lambda own, node: (sizes.append(len(own._waiting)), wait(own, node))
    )
    assert subset()[0].solve(method="fdrs", polish=False) == pytest.approx(BEST, rel=1e-4)
    assert max(sizes) <= 3


def test_progress_and_the_plot(capsys):
    problem, _, _ = subset()
    problem.solve(method="fdrs", verbose=True)
    printed = capsys.readouterr().out
    assert "nodes          best         bound" in printed and "nodes in" in printed
    lines = {line.get_label(): line.get_ydata() for line in result(problem).plot().axes[0].lines}
    plt.close("all")
    assert lines["bound"][0] < lines["bound"][-1] <= lines["best whole point"][-1]
    assert pickle.loads(pickle.dumps(result(problem))).nodes == result(problem).nodes


def test_a_conflict_that_only_whole_numbers_have():
    n = cp.Variable(2, integer=True)
    limits = [n[1] >= 0, 2 * n[0] >= 1, n[1] <= 5, 3 * n[0] <= 2]
    found = fm.conflict(cp.Problem(cp.Minimize(0), limits))
    assert [id(own) for own in found.constraints] == [id(limits[1]), id(limits[3])]


def test_a_comparison():
    z = cp.Variable(6, boolean=True)
    problem = cp.Problem(cp.Maximize(np.arange(3, 9) @ z), [np.arange(2, 8) @ z <= 10.5])
    entries = fm.compare(problem, ["HIGHS"]).entries
    assert [entry.status for entry in entries] == ["optimal"] * 2
    assert entries[0].objective == pytest.approx(entries[1].objective)


@pytest.mark.parametrize("cuts_after", [1, search.CUTS_AFTER])
@pytest.mark.parametrize("seed", range(4))
def test_linear_models_against_highs(seed, cuts_after, monkeypatch):
    monkeypatch.setattr(search, "CUTS_AFTER", cuts_after)
    rng = np.random.default_rng(seed)
    made, runs = cp.Variable((2, 9), nonneg=True), cp.Variable((2, 9), boolean=True)
    stock = cp.cumsum(made - rng.integers(10, 60, (2, 9)), axis=1)
    limits = [stock >= 0, made <= 150 * runs, cp.sum(made, axis=0) <= 170]
    lots = cp.Problem(cp.Minimize(120 * cp.sum(runs) + cp.sum(stock)), limits)
    for problem in (lots, discrete.warehouses.build(rng, 0.5)):
        value = problem.solve(method="fdrs")
        assert problem.status == "optimal"
        bound, best = result(problem).bound, problem.solve(cp.HIGHS, mip_rel_gap=0)
        assert value == pytest.approx(best, rel=1e-4) and bound <= best * (1 + 1e-7)


@pytest.mark.skipif(native is None, reason="the core is not built")
@pytest.mark.parametrize(
    "name", ["long_and_short", "calm_names", "tail_risk_names", "trimmed_fit", "symbol_detection"]
)
def test_the_cores_dives_and_the_general_nodes_agree(name, monkeypatch):
    ours, general = (getattr(discrete, name).build(np.random.default_rng(1), 0.3) for _ in range(2))
    value = ours.solve(method="fdrs")
    monkeypatch.setattr(search, "native", None)
    assert general.solve(method="fdrs") == pytest.approx(value, rel=2e-4, abs=1e-7)
    assert "active set" in result(ours).stage_iterations.keys() - result(general).stage_iterations


def test_the_plain_iteration_refuses_integers():
    with pytest.raises(ValueError, match="plain=True.*integer"):
        subset()[0].solve(method="fdrs", plain=True)
