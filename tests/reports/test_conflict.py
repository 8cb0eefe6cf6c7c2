"""`fm.conflict`, with Clarabel as the judge of what is feasible."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator

import fdrs_model as fm
from fdrs_model.reports import conflict as report
from fdrs_model.solving import reductions
from fdrs_model.solving.conflicts import rows, trials


def feasibility(constraints):
    return cp.Problem(cp.Minimize(0), constraints)


def holds(constraints):
    problem = feasibility(constraints)
    problem.solve(cp.CLARABEL)
    assert problem.status in (cp.OPTIMAL, cp.INFEASIBLE)
    return problem.status == cp.OPTIMAL


def assert_irreducible(found, problem):
    assert found.proved and found.irreducible
    assert all(any(c is own for own in problem.constraints) for c in found.constraints)
    assert not holds(found.constraints)
    for left_out in found.constraints:
        assert holds([c for c in found.constraints if c is not left_out])


def cells(found):
    return {row[0]: row[1:] for row in found._table().rows}


def budgeted():
    x = cp.Variable(4, name="x")
    rules = [x <= 5, x[1:3] >= 1, cp.norm(x) <= 9, x[1] + x[2] <= 1, x[0] == x[3]]
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), rules)


def test_a_feasible_problem_has_none_even_if_unbounded():
    x = cp.Variable(2)
    assert fm.conflict(cp.Problem(cp.Minimize(x[0]), [x <= 1])) is None
    assert fm.conflict(cp.Problem(cp.Minimize(x[0]))) is None


MODELS = {
    "crossed": lambda x, X: [x >= 1, x <= 3, x[2] <= 0],
    "two conflicts": lambda x, X: [x[0] >= 1, x[1] >= 1, x[0] <= 0, x[1] <= 0],
    "equalities": lambda x, X: [x[0] == x[1], x[2] == 1, x[1] == x[2], x[3] == 0, x[0] == 2],
    "repeated": lambda x, X: 2 * [x >= 1, cp.sum(x) <= 1] + [cp.sum(x) <= 2],
    "balls": lambda x, X: [cp.norm(x) <= 1, x <= 9, cp.sum_squares(x - 3) <= 1],
    "exponential": lambda x, X: [cp.log_sum_exp(x) <= 0, x[0] >= 1, x[1] <= 4],
    "cones": lambda x, X: [cp.SOC(x[:3], X), x[1] <= 1, X[0, 1] == 2, x[0] <= 7],
    "exponential cones": lambda x, X: [cp.ExpCone(x[:2], np.ones(2), x[2:]), x[3] <= 1, x >= 0.5],
    "power cone": lambda x, X: [cp.PowCone3D(x[0], x[1], x[2], 0.3), x[:2] <= 1, x[2] >= 2],
    "semidefinite": lambda x, X: [X >> 0, cp.diag(X) == 1, X == X.T, X[0, 1] >= 2, x >= 0],
    "broadcast": lambda x, X: [x[:3] <= X, X[2, 1] <= 0, x >= 1],
    "units": lambda x, X: [1e6 * x[0] >= 1e6, 1e-4 * (x[0] + x[1]) <= 0, x[1] >= 0, x <= 8],
    "alone": lambda x, X: [x >= 0, cp.norm1(x) <= -1],
    "constant": lambda x, X: [x >= 0, cp.Constant(1) <= 0],
}


@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize("name", MODELS)
def test_the_set_is_irreducible_and_its_rows_suffice(name):
    problem = feasibility(MODELS[name](cp.Variable(4), cp.Variable((3, 3))))
    found = fm.conflict(problem)
    assert_irreducible(found, problem)
    cut = []
    for constraint, taken in zip(found.constraints, found.rows, strict=True):
        places = np.arange(rows.count(constraint)).reshape(rows.layout(constraint) or 1, order="F")
        cut.append(rows.restricted(constraint, np.array([places[k] for k in taken])))
    assert not holds(cut)


@pytest.mark.parametrize("seed", range(3))
def test_half_spaces_with_many_conflicts(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(4)
    problem = feasibility([row @ x <= -1 for row in rng.standard_normal((40, 4))])
    found = fm.conflict(problem, relax=False)
    assert_irreducible(found, problem)
    assert found.solves <= 25


def test_the_certificate_saves_solves():
    rng, x = np.random.default_rng(0), cp.Variable(30)
    rules = [row @ x <= 50 for row in rng.standard_normal((200, 30))]
    planted = [x[0] - x[1] >= 1, x[1] - x[2] >= 1, x[2] - x[0] >= 1]
    found = fm.conflict(
        feasibility(rules[:90] + planted[:2] + rules[90:] + planted[2:]), relax=False
    )
    assert found.constraints == planted and found.solves <= 10


def test_a_certificate_that_says_nothing_costs_only_solves(monkeypatch):
    monkeypatch.setattr(trials, "row_weights", lambda c, dual: np.ones(rows.count(c)))
    problem = budgeted()
    assert_irreducible(fm.conflict(problem), problem)


def test_rows_are_named_as_they_are_indexed():
    x, X = cp.Variable(40, name="x"), cp.Variable((2, 3), name="X")
    found = fm.conflict(feasibility([x >= 1, x[3] + cp.sum(x[10:20]) <= 0]))
    assert found.rows[0] == [3, *range(10, 20)]
    assert cells(found)["x >= 1"] == ("3, 10 to 19", "constraints[0]")
    assert fm.conflict(feasibility([X >= 1, X[0, 2] + X[1, 0] <= 0])).rows[0] == [(0, 2), (1, 0)]


def test_only_the_bounds_that_take_part_are_named():
    x = cp.Variable(3, bounds=[0, 1], name="x")
    y = cp.Variable(nonneg=True, name="y")
    z = cp.Variable(nonneg=True, name="z")
    found = fm.conflict(feasibility([x[0] + x[2] - y >= 3, z <= x[1]]))
    assert len(found.constraints) == 1 and len(cells(found)) == 3
    assert cells(found)["x <= 1"] == ("0, 2", "the declaration of x")
    assert cells(found)["y >= 0"] == ("", "the declaration of y")


def test_a_semidefinite_variable_is_named():
    X = cp.Variable((2, 2), PSD=True, name="X")
    assert "the declaration of X" in str(fm.conflict(feasibility([cp.trace(X) <= -1])))


def test_a_sign_that_convexity_rests_on_is_named_as_a_suspect():
    x, t = cp.Variable(2), cp.Variable(nonneg=True, name="t")
    found = fm.conflict(feasibility([cp.square(cp.norm(x) + t) <= 1, x[0] >= 2]))
    assert len(found.constraints) == 2 and cells(found)["t >= 0"][0] == "may take part"


def test_bounds_may_conflict_with_no_constraint():
    x, low = cp.Variable(name="x"), cp.Parameter(value=2.0, name="low")
    y = cp.Variable(bounds=[low, 1], name="y")
    found = fm.conflict(cp.Problem(cp.Minimize(y), [x >= 0]))
    assert found.constraints == [] and found.irreducible
    assert set(cells(found)) == {"y >= low", "y <= 1"}
    low.value = 0.0
    assert fm.conflict(cp.Problem(cp.Minimize(y), [x >= 0])) is None


def test_the_domain_of_the_objective_takes_part():
    x = cp.Variable(3, name="x")
    rules = [x <= 4, x[1] <= -1]
    found = fm.conflict(cp.Problem(cp.Maximize(cp.sum(cp.log(x))), rules))
    assert found.constraints == rules[1:]
    assert cells(found)["x >= 0"] == ("1", "the domain of log(x) in the objective")
    assert fm.conflict(cp.Problem(cp.Minimize(indicator([x >= 0])), rules)).constraints == rules[1:]


def test_the_domain_of_a_constraint_takes_part():
    x = cp.Variable(name="x")
    rules = [x <= 3, cp.sqrt(x) >= -5, x <= -1]
    found = fm.conflict(feasibility(rules))
    assert found.constraints == rules[1:] and found.rows[0] == []
    assert cells(found)["x >= 0"][1] == "the domain of power(x, 0.5) in constraints[1]"


def test_a_domain_that_may_act_beside_the_rows_is_named():
    x, y = cp.Variable(9, name="x"), cp.Variable(name="y")
    found = fm.conflict(feasibility([cp.log(x) >= 0, cp.sum(x) <= 1.5]))
    assert len(found.rows[0]) == 9 or cells(found)["x >= 0"][0] == "may take part"
    found = fm.conflict(feasibility([cp.power(y, 3) <= x[0], x[0] <= -1]))
    assert cells(found)["y >= 0"][0] == "may take part"


def test_a_pattern_of_zeros_is_named():
    D = cp.Variable((2, 2), diag=True, name="D")
    assert "D (diag)" in str(fm.conflict(feasibility([D >= 1])))


def test_complex_geometric_and_quasiconvex_problems():
    z, y, x = cp.Variable(2, complex=True), cp.Variable(2, pos=True), cp.Variable(2, nonneg=True)
    for rules, options in [
        ([cp.abs(z) <= 1, z[1] == 2j, cp.real(z[0]) == 0], {}),
        ([y <= 1, y[0] * y[1] >= 2, y[0] <= 3 * y[1]], {"gp": True}),
        ([x <= 1, x[0] * x[1] >= 2, x[0] <= 3], {"qcp": True}),
    ]:
        found = fm.conflict(cp.Problem(cp.Minimize(1), rules), **options)
        assert found.constraints == rules[:2] and found.irreducible
    assert z.value is None and y.value is None and x.value is None


def test_the_problem_is_left_as_it_was():
    x, cap = cp.Variable(2, nonneg=True), cp.Parameter(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1, cp.sum(x) <= cap])

    def state():
        duals = [c.dual_value for c in problem.constraints]
        return pickle.dumps((x.value, duals, problem.status, problem.value))

    problem.solve(cp.CLARABEL)
    before, cap.value = state(), 1.0
    assert len(fm.conflict(problem).constraints) == 2
    assert state() == before and problem.solver_stats.solver_name == cp.CLARABEL


def test_names_stay_text():
    x = cp.Variable(name="<b>$x$\x1b")
    found = fm.conflict(feasibility([x >= 1, (x <= 0).set_label("<script>")]))
    assert "&lt;script&gt;" in found._repr_html_() and "<b>$" not in found._repr_html_()
    assert "<script>" in str(found) and "\x1b" not in str(found)


@pytest.mark.parametrize("stop", ["time limit", "interrupted"])
def test_a_search_cut_short_says_so(stop, monkeypatch):
    problem, solve, calls = budgeted(), reductions.solve, []

    def counted(*args):
        if calls and stop == "interrupted":
            raise KeyboardInterrupt
        calls.append(solve(*args))
        return calls[-1]

    monkeypatch.setattr(reductions, "solve", counted)
    monkeypatch.setattr(trials.Trials, "seconds", property(lambda _: 1e3 * len(calls)))
    found = fm.conflict(problem, time_limit=500 if stop == "time limit" else None, verbose=False)
    assert found.proved and not found.irreducible and not holds(found.constraints)
    assert "not proved irreducible" in str(found) and stop in str(found)


def test_an_undecided_problem_is_not_called_feasible_or_infeasible():
    rng, x = np.random.default_rng(0), cp.Variable(10)
    problem = feasibility([rng.standard_normal((60, 10)) @ x <= -1])
    with pytest.warns(UserWarning, match="could not tell"):
        found = fm.conflict(problem, max_iters=1)
    assert not found.proved and not found.irreducible and "Could not tell" in str(found)


def test_progress_shows_only_on_long_work(capsys, monkeypatch):
    for quiet, verbose, shown in [(1e9, None, 0), (1e9, True, 1), (0, None, 1), (0, False, 0)]:
        monkeypatch.setattr(report, "QUIET", quiet)
        fm.conflict(budgeted(), verbose=verbose)
        out, err = capsys.readouterr()
        assert not out and ("fm.conflict: testing" in err) == shown


def test_a_verbose_solve_points_to_it(capsys):
    budgeted().solve(solver="FDRS", verbose=True)
    assert "fm.conflict(problem)" in capsys.readouterr().out


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="cvxpy.Problem"):
        fm.conflict([])
    with pytest.raises(ValueError, match="time_limit must be"):
        fm.conflict(budgeted(), time_limit=-1)
    with pytest.raises(ValueError, match="no option 'solver'"):
        fm.conflict(budgeted(), solver="SCS")
    with pytest.raises(ValueError, match="relax must be"):
        fm.conflict(budgeted(), relax=3)
    with pytest.raises(cp.DCPError):
        fm.conflict(feasibility([cp.square(cp.Variable()) >= 1]))
