"""Variables' attributes, parameters, and problems that lack a part."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.engine.compiled import scope
from tests.canon.support import agrees, close, random, reference, solve

PATTERN = ([0, 2, 1], [1, 2, 0])
ATTRIBUTES = [
    {"nonneg": True},
    {"nonpos": True},
    {"pos": True},
    {"neg": True},
    {"symmetric": True},
    {"symmetric": True, "nonneg": True},
    {"symmetric": True, "bounds": [-0.1, 0.2]},
    {"diag": True},
    {"diag": True, "nonneg": True},
    {"PSD": True},
    {"NSD": True},
    {"PSD": True, "nonneg": True},
    {"sparsity": PATTERN},
    {"sparsity": PATTERN, "nonneg": True},
    {"bounds": [-0.3, None]},
    {"bounds": [-np.abs(random(3, 3)), np.inf]},
    {"bounds": [-1, 0.2], "nonneg": True},
    {"complex": True},
    {"imag": True},
    {"hermitian": True},
]


@pytest.mark.filterwarnings("ignore:Reading from a sparse")
@pytest.mark.parametrize("attributes", ATTRIBUTES, ids=" ".join)
def test_attributes(attributes):
    X = cp.Variable((3, 3), **attributes)
    target = random(3, 3, seed=1) + (1j * random(3, 3) if X.is_complex() else 0)
    problem = agrees(cp.Minimize(cp.sum_squares((np.eye(3) + 0.3) @ X - target)))
    assert sp.issparse(X.value) == ("diag" in attributes)
    first = problem.value
    X.value = X.value  # CVXPY checks that it has the attributes
    assert solve(problem) == close(first)


def test_a_batch_of_semidefinite_matrices():
    X, target = cp.Variable((2, 3, 3), PSD=True), random(2, 3, 3)
    solve(cp.Problem(cp.Minimize(cp.sum_squares(X - target))))
    values, vectors = np.linalg.eigh((target + target.mT) / 2)
    assert X.value == close(vectors * np.maximum(values, 0)[:, None] @ vectors.mT)


def test_bounds_on_plain_variables_are_exact():
    x = cp.Variable(8, bounds=[-0.25, 3])
    cost = cp.norm1(random(9, 8) @ x - 5 * random(9)) + cp.norm(x)
    solve(cp.Problem(cp.Minimize(cost), [2 * x[1:] <= 1, x[0] == 0.125]))
    assert x.value.min() == -0.25 and x.value.max() <= 0.5 and x.value[0] == 0.125


def positive(*shape):
    return lambda k: 0.3 + random(*shape, seed=k) ** 2


def signed(*shape):
    return lambda k: random(*shape, seed=k)


def gram(k):
    return random(4, 4, seed=k) @ random(4, 4, seed=k).T


def fit(x):
    return cp.sum_squares(x - 2 * random(4))


# Its values, its attributes, and from x and the parameter a cost and constraints.
PARAMETERS = {
    "weight": (positive(), {"nonneg": True}, lambda x, p: [p * cp.norm1(x)]),
    "weight of zero": (lambda k: k % 2, {"nonneg": True}, lambda x, p: [p * cp.norm(x)]),
    "divisor": (positive(), {"pos": True}, lambda x, p: [cp.quad_over_lin(x, p) + x[0] / p]),
    "cost": (signed(4), {}, lambda x, p: [p @ x]),
    "offset": (signed(4), {}, lambda x, p: [cp.norm1(x - p), cp.sum(x) == p[0], x[1] <= p[1]]),
    "matrix": (signed(3, 4), {}, lambda x, p: [cp.norm1(p @ x), p @ x <= 1]),
    "large matrix": (signed(700, 4), {}, lambda x, p: [cp.sum_squares(p @ x - 1) / 99]),
    "product": (signed(4, 4), {}, lambda x, p: [cp.sum_squares(p @ p.T @ x - cp.exp(p[0]))]),
    "form": (gram, {"PSD": True}, lambda x, p: [cp.quad_form(x, p), cp.quad_form(x, p) <= 1]),
    "diagonal": (
        lambda k: np.diag(random(4, seed=k)),
        {"diag": True},
        lambda x, p: [0, p @ x <= 0],
    ),
    "huber": (positive(), {"nonneg": True}, lambda x, p: [cp.sum(cp.huber(3 * x, p))]),
    "nested huber": (positive(), {"nonneg": True}, lambda x, p: [0, cp.huber(3 * x, p) <= 2]),
    "radius": (positive(), {}, lambda x, p: [0, cp.norm(x) <= p]),
    "inside a lowered atom": (signed(4), {}, lambda x, p: [cp.pnorm(x - p, 3), x >= p - 2]),
    "kink": (signed(4), {}, lambda x, p: [cp.sum(cp.maximum(x, p, -x))]),
    "cone": (signed(4), {}, lambda x, p: [0, cp.SOC(x[0] + 1, x - p / 3)]),
    "bounds": (positive(4), {}, lambda x, p: [0, x == cp.Variable(4, bounds=[-p, 2 * p[0]])]),
    "complex": (
        lambda k: np.array(1j + k),
        {"complex": True},
        lambda x, p: [cp.abs(p * x[0] - 1j)],
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PARAMETERS)
def test_solving_again_equals_a_fresh_problem(name):
    draw, attributes, make = PARAMETERS[name]
    x, p = cp.Variable(4), cp.Parameter(np.shape(draw(0)), **attributes)
    other = cp.Parameter(value=0.0)
    cost, *constraints = make(x, p)
    problem = cp.Problem(cp.Minimize(fit(x) + cost + other * x[0]), constraints)
    for k in (0, 1, 1, 2, 0):
        p.value = draw(k)
        other.value = float(k == 1 and not other.value)
        value = solve(problem)
        assert value == close(reference(copy.deepcopy(problem), ignore_dpp=True))


def test_a_parameter_that_is_changed_in_place():
    x, p = cp.Variable(2), cp.Parameter((2, 2), value=np.eye(2))
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [p @ x >= 1])
    assert solve(problem) == close(2)
    p.value[0, 0] = 4
    assert solve(problem) == close(1.25)


def test_a_sparse_parameter():
    x, p = cp.Variable(3), cp.Parameter((3, 3), sparsity=PATTERN)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [p @ x >= 1])
    for scale in (1.0, 2.0):
        p.value_sparse = sp.coo_array((np.full(3, scale), p.sparse_idx), (3, 3))
        assert solve(problem) == close(3 / scale**2)


def test_parameters_that_are_no_argument_of_their_atom():
    x, p = cp.Variable(), cp.Parameter(nonneg=True)
    twice = cp.CallbackParam(lambda: 2 * p.value)
    problem = cp.Problem(cp.Minimize(x), [x >= cp.power(2.0, p) + cp.huber(10.0, p), x >= twice])
    for p.value in (1.0, 3.0):
        assert solve(problem) == close(2**p.value + 20 * p.value - p.value**2)


def test_solving_again_after_each_kind_of_failure():
    x, top, weight = cp.Variable(), cp.Parameter(value=2.0), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(x - weight * cp.abs(x) / 2), [x <= top, x >= 0])
    for top.value, status in ((-1.0, "infeasible"), (np.inf, "unbounded"), (-np.inf, "infeasible")):
        solve(problem, status)
        assert x.value is None
        top.value = 2.0
        assert solve(problem) == close(1)
    for weight.value, error in ((-1.0, cp.DCPError), (None, cp.error.ParameterError)):
        with pytest.raises(error):
            solve(problem)
        weight.value, top.value = 1.0, top.value + 2
        assert solve(problem) == close(top.value / 2)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_solved_problem_can_be_copied(duplicate):
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(fit(x)), [cp.sum(x) == 1])
    assert solve(problem) == close(solve(duplicate(problem)))


def test_problems_that_lack_a_part():
    x, empty = cp.Variable(2), cp.Variable(0)
    assert solve(cp.Problem(cp.Maximize(3))) == 3
    assert solve(cp.Problem(cp.Minimize(0), [x >= 1, cp.norm(x) <= 2])) == 0
    assert solve(cp.Problem(cp.Minimize(0 * x[0]))) == 0 and x.value.shape == (2,)
    assert solve(cp.Problem(cp.Maximize(x[0])), "unbounded") == np.inf
    cost = cp.sum(empty) + cp.sum_squares(empty) + cp.exp(cp.norm(empty)) + cp.norm1(x)
    assert solve(cp.Problem(cp.Minimize(cost), [empty >= 1, x[:0] == 2])) == close(1)
    assert empty.value.shape == (0,)


def test_constraints_between_constants():
    x, shares = cp.Variable(), cp.Parameter(3, value=[0.1, 0.2, 0.7])
    far = cp.Minimize(cp.abs(x - 1e15))
    for true in (True, cp.Constant(1) <= 2, cp.sum(shares[:2]) == 0.3, 0 * x <= 0):
        assert solve(cp.Problem(cp.Minimize(cp.abs(x - 1)), [true])) == close(0)
    for false in (False, cp.sum(shares) == 1.001, 0 * x >= 1, cp.hstack([x, 2]) <= 1):
        assert solve(cp.Problem(far, [false]), "infeasible") == np.inf


@pytest.mark.parametrize("huge", [np.inf, 1e20])
@pytest.mark.parametrize(
    "side",
    [lambda x: x, cp.sum, cp.abs, cp.norm, cp.norm1, cp.sum_squares, cp.max, cp.log_sum_exp],
)
def test_a_bound_that_is_as_good_as_none(side, huge, either_engine):
    x = cp.Variable(4)
    bound = side(x) <= huge
    assert solve(cp.Problem(cp.Minimize(fit(x) + 1), [bound])) == close(1)
    # The core's epigraph leaves rounding in an idle multiplier.
    rounding = 1e-12 / huge if side is cp.log_sum_exp and scope.native is not None else 0.0
    assert np.all(np.abs(bound.dual_value) <= rounding)


def test_rows_that_differ_only_in_a_variable_of_tiny_units():
    x, y = cp.Variable(2), cp.Variable(2)
    rows = [cp.sum(x) <= 1, cp.sum(x) + 1e-16 * y[0] >= 2, cp.sum(y) == 0, y[0] - 2 * y[1] >= 0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), rows)
    with np.testing.suppress_warnings() as quiet:
        quiet.filter(UserWarning)
        problem.solve(method="fdrs", max_iters=10)
    assert problem.solver_stats.num_iters > 0  # no merged bounds were found to cross
