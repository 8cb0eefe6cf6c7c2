"""Models that are easily read as something else."""

import cProfile
import pickle
import pstats

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.lin_ops import lin_utils
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import fdrs_model as fm
from fdrs_model.canon.problem import Reading
from tests.canon.support import agrees, close, random, read, solve
from tests.support import needs_cvxpy


def least(cost, *constraints, **options):
    return solve(cp.Problem(cp.Minimize(cost), list(constraints)), **options)


@pytest.mark.parametrize("partial", [False, True])
def test_inner_constraints_outlast_a_new_weight(partial):
    x, y, weight = cp.Variable(), cp.Variable(), cp.Parameter(nonneg=True)
    inner = cp.Problem(cp.Minimize(y), [x >= 2, y == 0])
    limit = partial_optimize(inner, [y]) if partial else cp.transforms.indicator([x >= 2])
    problem = cp.Problem(cp.Minimize(weight * (cp.square(x) + limit)))
    for weight.value in (1.0, 3.0):
        assert solve(problem) == close(4 * weight.value)


def test_an_indicator_of_parameters_follows_them():
    x, stock = cp.Variable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(cp.square(x) + cp.transforms.indicator([stock >= 0])))
    assert solve(problem) == close(0)
    stock.value = -1.0
    assert solve(problem, "infeasible") == np.inf


WRAPPERS = [
    lambda A: A,
    aslinearoperator,
    lambda A: LinearOperator(A.shape, lambda x: A @ x, lambda y: A.T @ y),
]


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("wrap", WRAPPERS)
def test_an_operator_edited_in_place(wrap, form):
    A, b, x = form(random(7, 3)), random(7), cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(2 * fm.operator(wrap(A)) @ (x - 1) - b)))
    solve(problem)
    A *= 5
    solve(problem)
    assert x.value == close(1 + np.linalg.lstsq(10 * random(7, 3), b)[0])


@pytest.mark.parametrize("approx", [True, False])
@pytest.mark.parametrize("exponent", [2.0, 4.0, np.float32(8), np.int64(4), 3.0, 6.0])
def test_an_exponent_has_one_domain_however_it_is_typed(exponent, approx):
    x = cp.Variable(2)
    for gather in (cp.sum, cp.max):
        agrees(cp.Minimize(gather(cp.power(x, exponent, approx=approx)) + cp.sum_squares(x + 1)))


def test_upper_tri_keeps_its_shape():
    X, target = cp.Variable((3, 3)), np.array([[3.0], [4.0], [12.0]])
    assert least(cp.sum_squares(X), cp.norm(cp.upper_tri(X) - target) <= 3) == close(100)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8, np.float32])
def test_a_sparse_parameter_is_a_matrix_of_doubles(dtype):
    cells = sp.coo_array(np.array([[0, 100, 100], [7, 0, 100]]).astype(dtype))
    P, full = cp.Parameter((2, 3), sparsity=cells.coords), cells.toarray().astype(float)
    P.value_sparse = cells
    for use in (
        lambda M: -M,
        lambda M: M + M,
        lambda M: M @ M.T,
        lambda M: cp.sum(M, axis=1, keepdims=True) - M,
        lambda M: M[0] - cp.sum(M, axis=0),
    ):
        expected = use(cp.Constant(full)).value
        X = cp.Variable(expected.shape)
        assert least(cp.sum_squares(X - use(P))) == close(0)
        assert X.value == close(expected)


def test_bounds_are_part_of_a_perspective():
    x, s = cp.Variable(2, bounds=[1, 3]), cp.Variable(nonneg=True)
    assert least(cp.perspective(cp.sum_squares(x), s), s <= 8) == close(2)


def test_symmetry_up_to_rounding():
    d = cp.Variable(2, bounds=[0, 1])
    M = np.array([[1, 1e-17], [0, 1]]) + cp.diag(d)
    assert least(cp.matrix_frac(np.ones(2), M)) == close(1)
    assert least(-cp.trace(M), M == M.T) == close(-4)


@pytest.mark.parametrize("atom", [cp.maximum, lambda a, b: cp.max(cp.hstack([a, b]))])
def test_a_held_value_outside_a_domain(atom):
    x = cp.Variable(value=-1.0)
    assert least(x, atom(-cp.sqrt(x), x - 9) <= -2) == close(4)


def test_unpickled_ids_clash_with_no_new_ones(monkeypatch):
    x = cp.Variable(2)
    saved = pickle.dumps((x, cp.Problem(cp.Minimize(cp.sum(x)), [cp.pnorm(x, 0.5) >= 4])))
    for behind in range(8):
        monkeypatch.setattr(lin_utils.ID_COUNTER, "count", x.id - behind)
        assert solve(pickle.loads(saved)[1]) == close(2)
    monkeypatch.setattr(lin_utils.ID_COUNTER, "count", x.id)
    y, (x, problem) = cp.Variable(3), pickle.loads(saved)
    assert least(cp.sum(x) + cp.sum(y), y >= 1, *problem.constraints) == close(5)


def test_the_support_in_a_constant_direction_is_a_number():
    y, t, direction = cp.Variable(2), cp.Variable(), cp.Parameter(2)
    support = cp.suppfunc(y, [cp.norm(y) <= 2])(direction)
    problem = cp.Problem(cp.Maximize(t), [t <= support])
    for direction.value in (np.array([3.0, 4.0]), np.array([0.0, -1.0])):
        assert solve(problem) == close(2 * np.linalg.norm(direction.value))
    assert y.value is None


def test_an_atom_with_no_entries_left_keeps_its_domain():
    x, nothing = cp.Variable(2), np.zeros((0, 2))
    cost = cp.sum_squares(x + 1)
    assert least(cost - cp.sum(cp.sqrt(x) + nothing)) == close(2)
    assert least(cost, cp.sqrt(x) >= nothing) == close(2)
    assert least(cost, cp.sqrt(x)[:0] >= 0) == close(2)


def test_a_constant_outside_a_domain_is_infinite():
    needs_cvxpy("1.9.4", "log_det is finite wherever the determinant is positive")
    x, endless = cp.Variable(), cp.log_det(-np.eye(2))
    assert solve(cp.Problem(cp.Maximize(endless - cp.square(x))), "infeasible") == -np.inf
    assert least(2 * endless + cp.square(x), status="unbounded") == -np.inf


@pytest.mark.filterwarnings("ignore:Objective contains too many")
@pytest.mark.parametrize("first", [lambda x: x, cp.square, lambda x: random(60, 60) @ x])
def test_what_is_used_twice_a_step_does_not_double_the_work(first):
    def calls(steps):
        start = cp.Variable(60)
        x = first(start)
        for _ in range(steps):
            x = 0.9 * x + 0.1 * x[::-1]
        cost = cp.sum_squares(x - 1) if x.is_affine() else cp.sum(x)
        problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(start - 1)))
        with cProfile.Profile() as profile:
            Reading(problem).model()
        solve(problem)
        assert problem.value == close(problem.objective.value)
        return pstats.Stats(profile).total_calls

    assert calls(12) < 4 * calls(6)


def test_the_weights_of_a_shared_atom_add_up():
    x = cp.Variable(3)
    shared = cp.exp(x)
    twice = shared + 2 * shared[::-1]
    agrees(cp.Minimize(2 * (cp.sum(twice + twice[::-1]) + twice[0] + shared[1] - cp.sum(x))))


def test_nested_sums_of_exponentials_need_no_variables():
    X = cp.Variable((2, 3))
    nested = cp.log_sum_exp(cp.hstack([cp.log_sum_exp(X, axis=0), X[0, 0], 1.0]))
    assert read(nested).size == X.size
    agrees(cp.Minimize(nested + cp.sum_squares(X - 1)))
    agrees(cp.Maximize(cp.sum(X)), [nested <= 3])


def test_control_characters_in_names_are_escaped():
    name = "odd\x1b[2J\r"
    for cost in (cp.Variable(boolean=[(3,)], name=name), cp.Parameter(name=name) * cp.Variable()):
        with pytest.raises(Exception, match=r"odd\\x1b\[2J\\r"):
            least(cost)


def test_control_characters_in_options_and_solvers_are_escaped():
    name, escaped = "odd\x1b[2J\r", r"(?i)odd\\x1b\[2J\\r"
    problem = cp.Problem(cp.Minimize(cp.square(cp.Variable())))
    with pytest.raises(ValueError, match=escaped):
        problem.solve(method="fdrs", **{name: 1})
    with pytest.raises(ValueError, match=escaped):
        fm.compare(problem, solvers=[name])
    with fm.as_default(), pytest.warns(UserWarning, match=escaped):
        problem.solve(**{name: 1})


@pytest.mark.parametrize(
    "options, opening",
    [
        ({}, "Problem does not follow DCP rules."),
        ({"gp": True}, "Problem does not follow DGP rules."),
        ({"qcp": True}, "The problem is not DQCP."),
    ],
)
def test_an_error_opens_with_cvxpys_words(options, opening):
    x = cp.Variable(2, name="culprit")
    with pytest.raises(Exception, match=f"^{opening} .*culprit"):
        least(cp.sum(cp.sqrt(x) + cp.square(x)), **options)
