"""`optimal` has to hold on the user's own expressions."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine.unary_operators import NegExpression

from fdrs_model.canon.affine import atoms
from fdrs_model.canon.answers import last_check
from tests.canon.support import close, random, solve

NESTED = [
    lambda x: cp.sqrt(1 - cp.norm(x)) >= 0,
    lambda x: cp.power(1 - cp.sum_squares(x), 0.3) >= -1,
    lambda x: cp.geo_mean(cp.hstack([1 - cp.norm(x), 2 + x[0]])) >= 0,
    lambda x: cp.sqrt(cp.sqrt(2 - cp.norm(x)) - 1) + 1 >= 0,
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limit", NESTED)
def test_a_point_on_the_edge_of_a_nested_domain_is_inside(limit, seed):
    x, slope = cp.Variable(3), random(3, seed=seed)
    problem = cp.Problem(cp.Maximize(slope @ x), [limit(x)])
    assert solve(problem) == close(np.linalg.norm(slope))
    assert np.isfinite(problem.constraints[0].expr.value)


def test_a_bound_that_rounds_outside_a_powers_domain_is_left():
    x, shifts = cp.Variable(200), random(200)
    powers = cp.power(x + shifts - 0.4, 1.5)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [powers <= 1])
    assert solve(problem) == close(np.sum(0.4 - shifts))
    assert np.isfinite(powers.value).all()


def test_a_constraint_with_no_value_is_not_optimal(monkeypatch):
    monkeypatch.setattr(last_check.Verifier, "repaired", lambda _, x: x * (1 + 1e-5))
    monkeypatch.setattr(last_check, "NESTED_REPAIRS", 0)
    x = cp.Variable(3)
    with pytest.warns(UserWarning, match="has no value"):
        solve(cp.Problem(cp.Maximize(cp.sum(x)), [NESTED[0](x)]), "optimal_inaccurate")


@pytest.fixture
def lost_sign(monkeypatch):
    """A reader that takes −e for e."""
    rule_for = atoms.rule_for
    wrong = {NegExpression: lambda reader, node: reader.affine(node.args[0])}
    monkeypatch.setattr(atoms, "rule_for", lambda kind: wrong.get(kind) or rule_for(kind))


@pytest.mark.parametrize("in_objective", [True, False])
def test_a_fault_in_reading_is_not_optimal(lost_sign, in_objective):
    x, y = cp.Variable(2), cp.Variable(2)
    cost = cp.sum_squares(x + np.ones(2)) + cp.sum_squares(y + np.ones(2))
    parts = (cost + cp.sum_squares(x - y), []) if in_objective else (cost, [x <= y])
    with pytest.warns(UserWarning, match="do not evaluate to what it read"):
        solve(cp.Problem(cp.Minimize(parts[0]), parts[1]), "optimal_inaccurate")


def test_a_constant_edited_in_place_is_read_again():
    x, A = cp.Variable(2), cp.Constant(np.eye(2))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1)))
    solve(problem)
    A.value[...] *= 4
    solve(problem)
    assert x.value == close(0.25)


@pytest.mark.parametrize("place", [0.0, 3e6])
@pytest.mark.parametrize("gap", [0.0, 3.0])
def test_a_lone_norm_has_duals_wherever_it_is(place, gap):
    x = cp.Variable(2)
    line = x[0] + x[1] == 2 * place + gap
    assert solve(cp.Problem(cp.Minimize(cp.norm(x - place)), [line])) == close(gap / np.sqrt(2))
    if gap:
        assert line.dual_value == close(-np.sqrt(0.5), 1e-3)
    assert abs(line.dual_value) <= np.sqrt(0.5) + 1e-3
