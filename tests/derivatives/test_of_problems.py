import copy
import warnings

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers import defines

import fdrs_model as fm
from fdrs_model.derivatives import systems
from tests.derivatives.checking import check
from tests.derivatives.test_places import PLACES, assert_right, problem_with


def solved(problem, **options):
    problem.solve(method="fdrs", requires_grad=True, **options)
    return problem


def hinge(at):
    """x = max(p, 0)."""
    x, p = cp.Variable(), cp.Parameter(value=at)
    return cp.Problem(cp.Minimize(cp.square(x - p)), [x >= 0]), x, p


def test_defaults_and_values_are_those_of_the_solve():
    x, p = cp.Variable(2), cp.Parameter(2, value=np.array([1.0, 2.0]))
    problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(x - cp.square(p)))))
    p.value, point = np.zeros(2), x.value.copy()
    problem.backward()
    problem.derivative()
    assert p.gradient == pytest.approx([2, 4]) and x.delta == pytest.approx([0, 0])
    x.gradient, p.delta = np.array([1.0, 0.0]), np.array([0.0, 1.0])
    problem.backward()
    problem.derivative()
    assert p.gradient == pytest.approx([2, 0]) and x.delta == pytest.approx([0, 4])
    assert (x.value == point).all() and not p.value.any()
    x.gradient = np.ones(3)
    with pytest.raises(ValueError, match="gradient of .* has shape"):
        problem.backward()


def test_a_symmetric_parameter_counts_both_mirror_images():
    X, P = cp.Variable((2, 2)), cp.Parameter((2, 2), symmetric=True, value=np.eye(2))
    X.gradient = np.array([[1.0, 2.0], [3.0, 4.0]])
    solved(cp.Problem(cp.Minimize(cp.sum_squares(X - P)))).backward()
    assert P.gradient == pytest.approx(np.array([[1, 5], [5, 4]]))


@pytest.mark.parametrize("name", ["matrix in a constraint", "form", "ball", "weighted form"])
def test_without_the_core(name, in_numpy, monkeypatch):
    monkeypatch.setattr(systems, "native", None)
    assert_right(check(problem_with(PLACES[name])))


def test_a_corner_gets_one_side_and_one_warning():
    problem, _, p = hinge(0.0)
    with pytest.warns(UserWarning, match="at a corner") as caught:
        solved(problem).backward()
        solved(problem).backward()
    assert len(caught) == 1 and min(abs(p.gradient), abs(p.gradient - 1)) < 1e-6


@pytest.mark.parametrize(("at", "slope"), [(1e-6, 1), (-1e-6, 0)])
def test_beside_a_corner_there_is_no_doubt(at, slope):
    problem, _, p = hinge(at)
    with warnings.catch_warnings(action="error"):
        solved(problem).backward()
    assert p.gradient == pytest.approx(slope, abs=1e-6)


def test_many_solutions_get_the_least_norm():
    x, p = cp.Variable(2), cp.Parameter(value=1.0)
    problem = solved(cp.Problem(cp.Minimize(cp.square(cp.sum(x) - p))))
    with warnings.catch_warnings(action="error"):
        problem.backward()  # the sum has a derivative
    assert p.gradient == pytest.approx(1)
    x.gradient = np.array([1.0, 0.0])
    with pytest.warns(UserWarning, match="not unique"):
        problem.backward()
    assert p.gradient == pytest.approx(0.5, abs=1e-5)


def test_two_bounds_that_meet_are_doubted():
    x, a, b = cp.Variable(), cp.Parameter(value=1.0), cp.Parameter(value=1.0)
    with pytest.warns(UserWarning, match="not differentiable"):
        solved(cp.Problem(cp.Minimize(cp.square(x)), [x >= a, x >= b])).backward()
    assert a.gradient + b.gradient == pytest.approx(1, abs=1e-5)


def test_a_weight_of_zero_has_its_one_sided_derivative():
    x, weight = cp.Variable(2), cp.Parameter(nonneg=True, value=0.0)
    cost = cp.sum_squares(x - np.array([3.0, 4.0])) + weight * (cp.norm1(x) + cp.norm(x))
    solved(cp.Problem(cp.Minimize(cost))).backward()
    assert weight.gradient == pytest.approx(-1.7, rel=1e-4)


def test_smoothing_gives_a_linear_program_a_gradient():
    x, cost = cp.Variable(3), cp.Parameter(3, value=np.array([0.0, 0.1, 5.0]))
    problem = cp.Problem(cp.Minimize(cost @ x), [x >= 0, cp.sum(x) == 1])
    x.gradient = np.array([1.0, 0.0, 0.0])
    solved(problem).backward()
    assert cost.gradient == pytest.approx([0, 0, 0], abs=1e-8)
    solved(problem, smoothing=2.0).backward()
    assert x.value == pytest.approx([1, 0, 0], abs=1e-5)
    assert cost.gradient == pytest.approx([-0.25, 0.25, 0], abs=1e-6)
    for options in ({"smoothing": 1.0}, {"smoothing": -1, "requires_grad": True}):
        with pytest.raises(ValueError, match="smoothing"):
            problem.solve(method="fdrs", **options)


def test_no_solution_and_integers_are_errors():
    x, p = cp.Variable(), cp.Parameter(value=1.0)
    problem = solved(cp.Problem(cp.Minimize(x), [x >= p, x <= 0]))
    for method in (problem.backward, problem.derivative):
        with pytest.raises(cp.SolverError, match="no solution .* 'infeasible'"):
            method()
    n = cp.Variable(integer=True, name="n")
    with pytest.raises(cp.SolverError, match="integers has no derivative.*'n'"):
        solved(cp.Problem(cp.Minimize(cp.square(n - p))))


def test_a_later_solve_or_a_copy_has_no_derivative():
    problem, _, _ = hinge(1.0)
    twin = copy.deepcopy(solved(problem))
    problem.solve(method="fdrs")
    for own in (problem, twin):
        with pytest.raises(ValueError, match="requires_grad"):
            own.backward()


@pytest.mark.parametrize("has_diffcp", [False, True])
def test_as_default_takes_only_what_would_have_raised(has_diffcp, monkeypatch):
    others = [name for name in defines.INSTALLED_SOLVERS if name != cp.DIFFCP]
    monkeypatch.setattr(defines, "INSTALLED_SOLVERS", others + [cp.DIFFCP] * has_diffcp)
    problem, x, p = hinge(1.0)
    not_dpp = cp.Problem(cp.Minimize(cp.square(p * p * x - 1)))
    with (block := fm.as_default()):
        assert block.takes(problem, {"requires_grad": True}) != has_diffcp
        not_dpp.solve(requires_grad=True)
    not_dpp.backward()
    assert p.gradient == pytest.approx(-2, rel=1e-5)
