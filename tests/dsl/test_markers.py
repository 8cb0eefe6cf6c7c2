"""fm.smooth and fm.prox change a term's role, and never the answer."""

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model as fm

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((20, 8)), RNG.standard_normal(20)


def model(misfit=lambda term: term, penalty=lambda term: term):
    x = cp.Variable(8, name="x")
    objective = misfit(cp.sum_squares(A @ x - B)) + 2 * penalty(cp.norm1(x))
    return cp.Problem(cp.Minimize(objective), [cp.sum(x) == 1])


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.SCS, cp.OSQP, cp.HIGHS])
def test_a_built_in_solver_sees_the_same_problem(solver):
    assert model(fm.smooth, fm.prox).solve(solver) == pytest.approx(model().solve(solver), rel=1e-9)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(("marker", "role"), [(fm.smooth, "g"), (fm.prox, "f")])
def test_a_marker_sets_the_role(marker, role, plain):
    problem = model(marker)
    row = next(row for row in str(fm.split(problem, plain)).splitlines() if "sum_squares" in row)
    assert f"  {role}  " in row and "as marked" in row
    value = problem.solve(method="fdrs", plain=plain)
    assert value == pytest.approx(model().solve(cp.CLARABEL), rel=2e-5)


def test_a_marker_covers_a_sum_and_a_concave_term():
    x = cp.Variable(8)
    parts = cp.sum(cp.logistic(A @ x)), cp.sum_squares(x - 1)
    marked = cp.Problem(cp.Maximize(fm.smooth(-parts[0] - parts[1]))).solve(method="fdrs")
    assert -marked == pytest.approx(cp.Problem(cp.Minimize(sum(parts))).solve(), rel=1e-5)


@pytest.mark.parametrize("atom", [cp.norm1, cp.max, lambda x: -cp.geo_mean(x)])
@pytest.mark.parametrize("call", [fm.split, lambda problem: problem.solve(method="fdrs")])
def test_an_impossible_role_is_refused_by_name(atom, call):
    problem = cp.Problem(cp.Minimize(fm.smooth(atom(cp.Variable(3, name="wages")))))
    with pytest.raises(ValueError, match=r"wages.*cannot have that role"):
        call(problem)


@pytest.mark.parametrize("atom", [lambda x: cp.pnorm(x, 3), lambda x: cp.max(cp.exp(x))])
@pytest.mark.parametrize("call", [fm.split, lambda problem: problem.solve(method="fdrs")])
def test_a_term_with_no_prox_warns_and_is_solved(atom, call):
    x = cp.Variable(3, name="wages")
    problem = cp.Problem(cp.Minimize(2 * (atom(x + 1) + fm.prox(atom(x)))), [cp.sum(x) == 3])
    with pytest.warns(UserWarning, match=r"fm.prox has no effect .*wages") as caught:
        call(problem)
    assert [warning.filename for warning in caught] == [__file__]
    if problem.value is not None:
        assert problem.value == pytest.approx(problem.solve(cp.CLARABEL), rel=2e-5)


@pytest.mark.filterwarnings("error")
def test_a_marker_beside_a_term_with_no_prox_is_silent():
    x = cp.Variable(3)
    fm.split(cp.Problem(cp.Minimize(2 * (cp.pnorm(x, 3) + fm.prox(cp.norm(x))))))


@pytest.mark.parametrize("marker", [fm.smooth, fm.prox])
def test_a_constraint_takes_no_marker(marker):
    with pytest.raises(TypeError, match="Constraints need no marker"):
        marker(cp.Variable() >= 0)
