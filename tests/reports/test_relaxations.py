"""How far `fm.conflict` says to relax, against closed forms and Clarabel, and in which rows."""

import math

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdrs_model as fm
from fdrs_model.reports import relaxations
from fdrs_model.solving.conflicts import focus, relaxation, trials


def found_in(rules, **options):
    return fm.conflict(cp.Problem(cp.Minimize(1), rules), **options)


def totals(found):
    return [own.total for own in found.relaxations]


def cells(found):
    return {row[0]: row[1:] for row in found._table().sequel.rows}


def holds(rules):
    problem = cp.Problem(cp.Minimize(0), rules)
    problem.solve(cp.CLARABEL)
    return problem.status == cp.OPTIMAL


ROOT = 2**0.5
MODELS = {
    "units": (lambda x, X: [1e3 * x[0] >= 3e3, x[0] / 10 <= 0.1], [2e3, 0.2]),
    "rows": (lambda x, X: [x >= [1, 2, 3], x <= 1.5], [2, 2]),
    "equality": (lambda x, X: [x[:2] == [4, -3], cp.abs(x) <= 1], [5, 5]),
    "signs": (lambda x, X: [cp.NonNeg(x[0] - 2), cp.Zero(2 * x[0] + 2)], [3, 6]),
    "square": (lambda x, X: [cp.sum_squares(x) <= 1, x[0] >= 3], [8, 2]),
    "cone": (lambda x, X: [cp.SOC(cp.Constant(1), x), x[0] + x[1] >= 2], [ROOT - 1, 2 - ROOT]),
    "exponential": (lambda x, X: [cp.ExpCone(x[0], 1, 1), x[0] >= 1], [math.e - 1, 1]),
    "power": (lambda x, X: [cp.PowCone3D(1, 4, x[0], 0.5), x[0] >= 5], [3, 3]),
    "semidefinite": (lambda x, X: [X >> 0, cp.diag(X) == 1, X[0, 1] >= 3], [2, 4, 2]),
    "objects": (lambda x, X: 2 * [x[0] >= 2] + [x[0] <= 1], [1, 1]),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_is_the_least_in_its_own_units(name):
    build, expected = MODELS[name]
    found = found_in(build(cp.Variable(3), cp.Variable((2, 2), symmetric=True)))
    assert totals(found) == pytest.approx(expected, rel=1e-4)
    for own in found.relaxations:
        assert np.abs(own.amounts).sum() == pytest.approx(own.total, rel=1e-4)


def test_an_equality_says_which_way_its_right_side_moves():
    x = cp.Variable(3, name="x")
    found = found_in([(x == [4, 0, -3]).set_label("wanted"), cp.abs(x) <= 1])
    assert_allclose(found.relaxations[0].amounts, [-3, 0, 2], atol=1e-4)
    assert cells(found)["wanted"] == ("5 in all", "-3 at 0, 2 at 2")


def test_the_rest_of_the_problem_counts():
    x = cp.Variable(name="x")
    found = found_in([x >= 5, x <= 1, x <= 3])
    assert found.relaxations[0].total == pytest.approx(4, rel=1e-4)
    (cap,) = found.constraints[1:]
    other = found.relaxations[1]
    assert other.total == math.inf and other.amounts is None
    assert other.for_this_conflict == pytest.approx(5 - cap.args[1].value, rel=1e-4)
    assert "not enough" in str(found) and "another conflict remains" in str(found)


def test_the_domain_of_the_objective_stays():
    x = cp.Variable(2)
    found = fm.conflict(cp.Problem(cp.Maximize(cp.sum(cp.sqrt(x))), [cp.sum(x) <= -2]))
    assert totals(found) == pytest.approx([2], rel=1e-4)


def test_a_declared_bound_is_relaxed_and_a_sign_is_not():
    x, y = cp.Variable(2, bounds=[0, 1], name="x"), cp.Variable(nonneg=True, name="y")
    found = found_in([2 * x[1] - y >= 5])
    assert cells(found) == {"2 * x[1] - y >= 5": ("3", ""), "x <= 1": ("1.5", "1.5 at 1")}


def test_complex_geometric_and_integer_problems():
    z, y, n = cp.Variable(complex=True), cp.Variable(2, pos=True), cp.Variable(integer=True)
    found = found_in([cp.abs(z) <= 1, z == 3 + 4j])
    assert totals(found) == pytest.approx([4, 4], rel=1e-4)
    found = found_in([y[0] <= 2, y[0] ** 2 == 36, y[1] <= 1], gp=True)
    assert totals(found) == pytest.approx([3, 9], rel=1e-4) and "× 3" in str(found)
    assert found.relaxations[1].amounts == pytest.approx(1 / 9, rel=1e-4)
    assert totals(found_in([2 * n >= 1, 4 * n <= 2])) == pytest.approx([1, 2], rel=1e-4)
    x = cp.Variable()
    assert totals(found_in([cp.FiniteSet(x, [1, 7]), cp.abs(x - 3) <= 0.5])) == pytest.approx(
        [1.5, 1.5], rel=1e-4
    )


def test_what_cannot_be_relaxed_is_not_known():
    x = cp.Variable(2, nonneg=True)
    found = found_in([x <= 1, x[0] * x[1] >= 2], qcp=True)
    assert found.relaxations[1] is None and "not known" in str(found)


def test_a_long_chain_has_its_ends_relaxed(monkeypatch):
    monkeypatch.setattr(relaxations, "MOST_RELAXED", 3)
    x = cp.Variable(6, name="x")
    rules = [x[k + 1] <= x[k] + 1 for k in range(5)] + [x[0] == 0, x[5] >= 7]
    found = found_in(rules)
    assert [own is not None for own in found.relaxations] == [1, 0, 0, 0, 0, 1, 1]
    assert "4 more, which relax=True" in str(found)
    assert totals(found_in(rules, relax=True)) == pytest.approx([2] * 7, rel=1e-4)
    assert found_in(rules, relax=False).relaxations == [None] * 7


def test_the_time_limit_leaves_them_unknown(monkeypatch):
    monkeypatch.setattr(trials.Trials, "seconds", property(lambda t: 1e3 * ("relax" in t.doing)))
    x = cp.Variable()
    found = found_in([x >= 2, x <= 1], time_limit=500, verbose=False)
    assert found.irreducible and found.relaxations == [None, None]
    assert "the time limit was reached" in str(found)


def dispatch(load, size, power):
    """Two places share a line, and each has a plant and a battery."""
    made, stored = (cp.Variable(load.shape, nonneg=True, name=name) for name in ("made", "stored"))
    drawn, sent = cp.Variable(load.shape, name="drawn"), cp.Variable((len(load), 1), name="sent")
    plant = cp.Variable((1, 2), name="plant")
    rules = {
        "balance": made + drawn + sent @ np.array([[-1, 1]]) == load,
        "output": made <= np.ones((len(load), 1)) @ plant,
        "battery": stored == stored[np.roll(np.arange(len(load)), 1)] - drawn,
        "power": drawn <= power,
        "size": plant <= size,
    }
    return [rule.set_label(name) for name, rule in rules.items()]


@pytest.mark.parametrize("soon", [focus.SOON, 1], ids=["as usual", "with slow certificates"])
def test_the_worst_hour_is_named_among_thousands(soon, monkeypatch):
    for module in (focus, relaxation):
        monkeypatch.setattr(module, "SOON", soon)
    load = np.random.default_rng(0).uniform(9, 11, (600, 2))
    load[[100, 417]] = [[15, 15], [20, 17]]
    rules = dispatch(load, size=9.5, power=2)  # the total falls short too, in every row at once
    found = found_in(rules)
    assert [c.label for c in found.constraints] == ["balance", "output", "power", "size"]
    assert found.irreducible and found.rows[:3] == [[(417, 0), (417, 1)]] * 3
    assert found.relaxations[2].total == math.inf
    assert found.relaxations[2].for_this_conflict == pytest.approx(7 + 14, rel=1e-4)
    assert found.relaxations[3].total == pytest.approx(14, rel=1e-4)
    amounts = found.relaxations[3].amounts
    assert holds(dispatch(load, 9.5 + 1.001 * amounts, 2))
    assert not holds(dispatch(load, 9.5 + 0.999 * amounts, 2))
    assert max(map(len, str(found).splitlines())) <= 100


def test_a_shortfall_in_the_total_takes_every_row():
    load = np.random.default_rng(0).uniform(9, 11, (150, 2))
    found = found_in(dispatch(load, size=9, power=50))
    assert len(found.rows[0]) == 300 and "rows, led by" in cells(found)["balance"][1]
    short = load.sum() - 9 * load.size
    assert totals(found) == pytest.approx([short, short, short, short / 150], rel=1e-4)


def test_a_conflict_of_every_row_points_to_the_worst_few():
    x, floor = cp.Variable(300), np.where(np.arange(300) == 77, 50.0, 1.0)
    y = cp.Variable()
    found = found_in(
        [(x >= floor).set_label("floor"), (cp.hstack([cp.sum(x), x[77] - y]) <= [340, 0]), y <= 1]
    )
    assert len(found.constraints) == 2 and len(found.rows[0]) == 300
    assert "many rows" in str(found) and "these conflict too: floor, at 77" in str(found)


def test_names_stay_text():
    x = cp.Variable()
    page = found_in([x >= 1, (x <= 0).set_label("<script>")])._repr_html_()
    assert page.count("&lt;script&gt;") == 2 and "<script>" not in page
