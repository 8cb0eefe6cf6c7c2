"""CVXPY's whole list of atoms against Clarabel, and the terms that they are read as."""

import cvxpy as cp
import numpy as np
import pytest

from tests.canon.catalogue import CONVEX_OR_CONCAVE, ELSEWHERE, WEIGHTS, public_atoms
from tests.canon.support import agrees, close, random, read, solve
from tests.support import HAS_GEO_MEAN_AXIS, needs_cvxpy

CENTER = 2 * np.eye(3) + 0.5
USES = [(name, k) for name, uses in CONVEX_OR_CONCAVE.items() for k in range(len(uses))]


def test_no_atom_is_missed():
    assert public_atoms() | {"block"} == {*CONVEX_OR_CONCAVE, *sum(ELSEWHERE.values(), [])}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("place", ["objective", "affine objective", "constraint", "sum", "nested"])
@pytest.mark.parametrize(("name", "k"), USES)
def test_against_clarabel(name, k, place):
    if name == "geo_mean" and k >= 3 and not HAS_GEO_MEAN_AXIS:
        pytest.skip("geo_mean has no axis")
    if name == "norm1" and k == 2 and "objective" in place:
        needs_cvxpy("1.9.4", "Clarabel is given norm1 without its keepdims")
    X = cp.Variable((3, 3))
    plain = place in ("objective", "sum")
    argument = X if plain else CENTER + (np.eye(3) + 0.2 * random(3, 3)) @ (X - CENTER)
    atom = CONVEX_OR_CONCAVE[name][k](argument)
    convex = atom if atom.is_convex() else -atom
    X.value = CENTER
    level, X.value = convex.value, None
    total = cp.sum(cp.multiply(1 + random(*atom.shape) ** 2, convex))
    pull = cp.sum_squares(X - CENTER - 0.3 * random(3, 3, seed=1))
    if place == "constraint":
        agrees(cp.Minimize(pull), [convex <= level + 0.01])
    elif place == "sum":
        agrees(cp.Minimize(pull), [2 * cp.sum(convex) <= 2 * np.sum(level) + 0.01])
    elif place == "nested":
        agrees(cp.Minimize(pull + cp.sum_squares(cp.pos(convex - level + 0.5))))
    else:
        agrees(cp.Maximize(-pull - total / 4))


x = cp.Variable(5)
r = random(7, 5) @ x - 1
SPELLINGS = [
    [
        cp.sum_squares(r),
        cp.norm(r) ** 2,
        cp.sum(r**2),
        cp.sum(cp.square(cp.abs(r))),
        cp.quad_over_lin(r, 2) * 2,
        7 * cp.mean(r**2),
        np.ones(7) @ cp.square(r),
        cp.quad_form(r, np.eye(7)),
        r.T @ r,
    ],
    [cp.norm1(r), cp.sum(cp.abs(r)), cp.sum(cp.maximum(-r, r)), -cp.sum(cp.minimum(r, -r))],
    [cp.tv(x), cp.norm1(cp.diff(x)), cp.sum(cp.abs(x[1:] - x[:-1]))],
    [cp.sum(cp.pos(r)), cp.sum(cp.maximum(0, r)), cp.sum(cp.neg(-r)), cp.norm1(cp.pos(r))],
    [cp.quad_form(x[:3], WEIGHTS) / 2, 0.5 * (y := x[:3]).T @ WEIGHTS @ y, y @ (WEIGHTS @ y) * 0.5],
    [cp.mixed_norm(R := cp.vstack([r, r + 1]), 2, 1), cp.sum(cp.norm(R, axis=1))],
    [-cp.sum(cp.entr(x)), cp.sum(cp.rel_entr(x, 1))],
]


@pytest.mark.parametrize("spellings", SPELLINGS)
def test_equivalent_spellings_reach_one_term(spellings):
    point, found = 1 + random(5) ** 2, []
    for spelling in spellings:
        model = read(spelling)
        (term,) = model.terms
        assert model.size == 5 and not model.linear.any()
        found.append((type(term.function), term.function.value(term.argument(point))))
    assert all(kind is found[0][0] and value == close(found[0][1], 1e-12) for kind, value in found)


def test_loops_are_batched():
    X, squares = cp.Variable((3, 100)), cp.square(cp.Variable(100))
    cost = sum(cp.norm(X[:, t]) + cp.abs(X[0, t] - t) + squares[t] for t in range(100))
    steps = [X[:, t + 1] == WEIGHTS @ X[:, t] for t in range(99)]
    model = read(cost, steps + [X[1, t] <= t for t in range(100)])
    assert sorted(term.size for term in model.terms) == [100, 100, 100, 297, 300]


@pytest.mark.parametrize(("p", "least"), [(3, 0.0), (4, -2.0), (6, 0.0), (1.5, 0.0)])
@pytest.mark.parametrize("nested", [False, True])
def test_a_power_has_cvxpys_domain(p, least, nested):
    x = cp.Variable()
    power = cp.power(x, p)
    cost = cp.exp(power / 1e4) if nested else power / 1e4
    solve(cp.Problem(cp.Minimize(x + cost), [x >= -2]))
    assert x.value == close(least) and np.isfinite(power.value)


def test_an_odd_power_of_a_convex_argument_is_flat_left_of_zero():
    x = cp.Variable()
    solve(cp.Problem(cp.Minimize(cp.power(cp.abs(x) - 2, 3) + cp.square(x - 1))))
    assert x.value == close(1, 1e-3)


def test_an_exponent_is_not_rounded_to_a_fraction():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(x), [cp.power(x, 1.37, max_denom=4) <= 5])
    assert solve(problem) == close(5 ** (1 / 1.37))


@pytest.mark.parametrize("atom", [cp.sqrt, cp.entr, cp.log1p, lambda x: -cp.power(x, 3)])
def test_an_entry_of_no_weight_keeps_its_domain(atom):
    x = cp.Variable(2)
    solve(cp.Problem(cp.Maximize(np.array([0.0, 1.0]) @ atom(x) - cp.sum_squares(x + 2))))
    assert x.value[0] == close(-1 if atom is cp.log1p else 0)


@pytest.mark.parametrize(
    "atom",
    [lambda r: cp.power(r, 1.5), lambda r: -cp.entr(r), lambda r: cp.kl_div(r[1:], r[:-1])],
)
@pytest.mark.parametrize("mixing", [np.eye(4), np.eye(4) + 0.3 * random(4, 4)])
def test_a_solution_on_the_edge_of_a_domain_has_a_finite_objective(atom, mixing):
    x = cp.Variable(4)
    r = mixing @ x - 1
    agrees(cp.Minimize(cp.sum(atom(r)) + cp.sum_squares(r + np.array([20, 20, -1, 20])) / 2))


@pytest.mark.parametrize("nested", [False, True])
def test_a_matrix_that_is_symmetric_up_to_rounding_constrains_nothing(nested):
    x, turn = cp.Variable(2), np.linalg.qr(random(4, 4))[0]
    base, *slopes = (turn * random(4, seed=k) @ turn.T for k in range(3))
    assert (base != base.T).any()
    top = cp.lambda_max(base + x[0] * slopes[0] + x[1] * slopes[1])
    agrees(cp.Minimize((cp.exp(top) if nested else top) + cp.sum_squares(x - 1)))


def test_a_running_maximum_that_is_used_twice_a_step():
    x = cp.Variable(12)
    worst = x[0]
    for entry in x[1:]:
        worst = cp.maximum(worst + entry, worst - 1)
    assert sum(term.size for term in read(worst).terms) < 100
    agrees(cp.Minimize(worst + cp.sum_squares(x - random(12))))


def test_a_long_separable_sum_in_a_constraint():
    x, t = cp.Variable(250), cp.Variable()
    agrees(cp.Minimize(t + cp.sum_squares(x - random(250))), [cp.sum(cp.exp(x)) / 9 - 2 <= t])


@pytest.mark.parametrize(
    "atom", [cp.sum_largest, lambda x, k: cp.lambda_sum_largest(cp.diag(x), k)]
)
def test_a_count_beyond_the_entries_takes_them_all(atom):
    x = cp.Variable(2)
    assert solve(cp.Problem(cp.Minimize(atom(x, 3)), [x >= 1])) == close(2)
    assert solve(cp.Problem(cp.Minimize(cp.exp(atom(x, 3))), [x >= 1])) == close(np.exp(2))
