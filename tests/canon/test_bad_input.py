"""What is refused, with which exception, and naming which term."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.canon.expressions.contents import MAX_DEPTH
from fdrs_model.solving.scope import room_to_read
from tests.canon.support import close, random, solve


def spoiled(bad, *shape):
    values = np.ones(shape)
    values.flat[-1] = bad
    return values


def attempt(*parts, **options):
    costs = [part for part in parts if isinstance(part, cp.Expression)]
    constraints = [part for part in parts if not isinstance(part, cp.Expression)]
    return solve(cp.Problem(cp.Minimize(sum(costs)), constraints), **options)


BAD_NUMBERS = {
    "cost": lambda x, bad: spoiled(bad, 3) @ x,
    "constant": lambda x, bad: cp.sum(x + bad),
    "weight": lambda x, bad: bad * cp.norm(x),
    "offset": lambda x, bad: cp.norm1(x - spoiled(bad, 3)),
    "small matrix": lambda x, bad: cp.sum_squares(spoiled(bad, 2, 3) @ x),
    "large matrix": lambda x, bad: spoiled(bad, 900, 3) @ x <= 1,
    "sparse matrix": lambda x, bad: sp.csr_array(spoiled(bad, 900, 3)) @ x == 1,
    "form": lambda x, bad: cp.QuadForm(x, cp.psd_wrap(np.diag(spoiled(bad, 3)))),
    "kink": lambda x, bad: cp.sum(cp.maximum(x, spoiled(bad, 3))),
    "kernel": lambda x, bad: cp.norm(cp.convolve(spoiled(bad, 2), x)),
    "equality": lambda x, bad: x == spoiled(bad, 3),
    "cone": lambda x, bad: cp.SOC(x[0], x + bad),
    "PSD": lambda x, bad: cp.diag(x) >> spoiled(bad, 3, 3),
    "lowered": lambda x, bad: cp.pnorm(x - bad, 3),
    "nested": lambda x, bad: cp.exp(cp.norm(x - bad)),
    "eigenvalue": lambda x, bad: cp.lambda_max(cp.diag(x) + spoiled(bad, 3, 3)),
    "entropy": lambda x, bad: cp.sum(cp.rel_entr(x, spoiled(bad, 3))),
    "complex": lambda x, bad: cp.norm(1j * x - bad),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", BAD_NUMBERS)
def test_numbers_that_are_not_finite(name, bad):
    x = cp.Variable(3, name="culprit")
    with pytest.raises(ValueError, match="(?i)(culprit|var).* contains (nan|an infinite)"):
        attempt(cp.sum_squares(x), BAD_NUMBERS[name](x, bad))


@pytest.mark.parametrize("side", [lambda x: x, cp.abs, cp.norm, cp.exp])
def test_a_bound_of_nan(side):
    with pytest.raises(ValueError, match="culprit.* contains NaN"):
        attempt(side(cp.Variable(2, name="culprit")) <= np.nan)


def test_division_by_zero():
    x, zero = cp.Variable(name="culprit"), cp.Parameter(nonneg=True, value=0.0)
    for term in (x / zero, cp.quad_over_lin(x, zero)):
        with pytest.raises(ValueError, match="culprit"):
            attempt(term)


HUGE = {
    "weight": lambda x: 1e160 * cp.norm(x - 1),
    "two weights": lambda x: 1e80 * (1e80 * cp.norm1(x - 1)),
    "weights": lambda x: spoiled(1e160, 3) @ cp.abs(x),
    "a matrix of weights": lambda x: cp.sum(spoiled(1e160, 2, 3) @ cp.abs(x)),
    "cost": lambda x: -1e160 * cp.sum(x),
    "divisor": lambda x: cp.norm(x - 1) / 1e-160,
    "denominator": lambda x: cp.quad_over_lin(x, 1e-160),
    "coefficient": lambda x: cp.norm(1e160 * x - 1),
    "row": lambda x: 1e160 * x <= 1,
    "form": lambda x: cp.quad_form(x, 1e160 * (np.eye(3) + 1)),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_factor_whose_square_overflows(name):
    x = cp.Variable(3, name="culprit")
    with pytest.raises(ValueError, match="culprit.* too large"):
        attempt(HUGE[name](x), cp.sum(x) == 1)


def test_a_huge_bound_or_divisor_is_no_factor():
    x = cp.Variable(3)
    assert attempt(cp.norm1(x - 1), cp.sum(x) / 1e200, x <= 1e300) == close(0)


EMPTY = {
    "max": lambda X: cp.max(X[0, :0]),
    "min": lambda X: -cp.min(X[:0], axis=0)[0],
    "log_sum_exp": lambda X: cp.log_sum_exp(X[:0]) <= 1,
    "lambda_max": lambda X: cp.lambda_max(X[:0, :0]) <= 1,
    "tr_inv": lambda X: cp.tr_inv(X[:0, :0]),
    "nested": lambda X: cp.exp(cp.max(X[:0]) + X[0, 0]),
    "factor": lambda X: cp.max(X[:0]) * X[0, 0],
    "complex": lambda X: cp.max(cp.abs(1j * X[:0])),
}


@pytest.mark.parametrize("name", EMPTY)
def test_an_atom_with_no_value_on_an_empty_expression(name):
    X = cp.Variable((2, 2), name="culprit")
    with pytest.raises(ValueError, match="culprit.* is empty"):
        attempt(cp.sum_squares(X) + cp.norm1(X[:0]), EMPTY[name](X))


@pytest.mark.parametrize("options", [{"gp": True}, {"qcp": True}])
def test_an_empty_maximum_in_other_grammars(options):
    x = cp.Variable(2, name="culprit", pos=True)
    with pytest.raises(ValueError, match="culprit.* is empty"):
        attempt(x[0] / x[1], cp.max(x[:0]) <= 1, x >= 1, x <= 2, **options)


def test_an_empty_sum_is_not_blamed_for_another_fault():
    x = cp.Variable(2)
    with pytest.raises(ValueError, match="contains NaN"):
        attempt(cp.norm1(x[:0]), cp.norm1(x - np.nan))


NOT_CONVEX = {
    "concave cost": lambda x: [-cp.norm(x)],
    "one negative weight": lambda x: [np.array([1, -1]) @ cp.square(x)],
    "product": lambda x: [x[0] * x[1]],
    "quotient": lambda x: [x[0] / x[1]],
    "bilinear": lambda x: [x @ x[::-1]],
    "indefinite product": lambda x: [0.5 * x @ np.diag([1, -1]) @ x],
    "indefinite psd_wrap": lambda x: [cp.quad_form(x, cp.psd_wrap(np.array([[1, 2], [2, 1]])))],
    "negative psd_wrap": lambda x: [cp.quad_form(x, cp.psd_wrap(-np.eye(2))) <= -1],
    "not monotone": lambda x: [cp.square(cp.norm(x) - 1)],
    "abs of convex": lambda x: [cp.sum(cp.abs(cp.square(x) - 1))],
    "square of abs of convex": lambda x: [cp.sum_squares(cp.abs(cp.exp(x) - 2))],
    "hinge of concave": lambda x: [cp.sum_squares(cp.pos(cp.sqrt(x)))],
    "max of min": lambda x: [cp.sum(cp.maximum(cp.minimum(x, 1), 0))],
    "max of mixed signs": lambda x: [cp.sum(cp.pos(cp.multiply([1, -1], cp.abs(x))))],
    "outside a ball": lambda x: [cp.norm(x) >= 1],
    "outside a box": lambda x: [cp.abs(x) >= 1],
    "below a maximum": lambda x: [cp.max(x) >= 1],
    "equality": lambda x: [cp.norm(x) == 1],
    "NonNeg": lambda x: [cp.NonNeg(cp.square(x) - 1)],
    "in a cone": lambda x: [cp.SOC(cp.norm(x), x)],
    "in a matrix": lambda x: [cp.diag(cp.square(x)) >> 0],
    "shared, in a cost": lambda x: [cp.exp(n := cp.pnorm(x, 3)), -n],
    "shared, in constraints": lambda x: [(n := cp.exp(x) + 1) <= 5, 2 * n >= 3],
    "shared, in an equality": lambda x: [(n := cp.exp(x)) <= 5, n == 3],
    "shared, in an atom": lambda x: [(n := cp.exp(x) - 2) <= 5, cp.norm(n) <= 3],
    "quasiconvex": lambda x: [cp.ceil(x[0])],
    "geometric": lambda x: [cp.prod(x)],
    "cumprod": lambda x: [cp.cumprod(x) <= 1],
    "cumprod in a cone": lambda x: [cp.SOC(x[0], cp.cumprod(x))],
    "complex": lambda x: [-cp.abs(x[0] + 1j)],
    "variable exponent": lambda x: [cp.power(x[0], cp.Parameter(value=2.0))],
}


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_not_convex(name):
    with pytest.raises(cp.DCPError, match="culprit"):
        attempt(*NOT_CONVEX[name](cp.Variable(2, name="culprit")))


def test_other_grammars():
    x = cp.Variable(name="culprit")
    with pytest.raises(cp.error.DGPError, match="culprit"):
        attempt(x, gp=True)
    with pytest.raises(cp.error.DQCPError, match="culprit"):
        attempt(cp.ceil(x) + cp.floor(x), qcp=True)


def test_a_covariance_that_is_semidefinite_up_to_rounding():
    x, covariance = cp.Variable(30), np.round(np.cov(random(30, 8)), 7)
    assert np.linalg.eigvalsh(covariance)[0] < 0
    risk = cp.quad_form(x, covariance)
    for parts in ([risk], [risk <= 1]):
        attempt(cp.sum_squares(x - 1), *parts)


@pytest.mark.parametrize("attributes", [{"integer": True}, {"boolean": True}, {"integer": [(0,)]}])
def test_integer_variables_in_a_geometric_program(attributes):
    x = cp.Variable(2, name="culprit", pos=True, **attributes)
    with pytest.raises(cp.SolverError, match="culprit.* is integer"):
        solve(cp.Problem(cp.Minimize(x[0] / x[1])), gp=True)


@pytest.mark.parametrize(
    "use",
    [
        lambda p: p * cp.Variable(),
        lambda p: cp.huber(cp.Variable(), p),
        lambda p: cp.Variable(bounds=[p, 9]),
        lambda p: cp.abs(cp.Variable(complex=True) - p),
    ],
)
def test_an_unset_parameter(use):
    with pytest.raises(cp.error.ParameterError, match="culprit"):
        attempt(use(cp.Parameter(name="culprit", nonneg=True)))


def nested(step, x, times):
    for _ in range(times):
        x = step(x)
    return x


@pytest.mark.parametrize("step", [lambda x: -x, lambda x: x[::-1], lambda x: cp.maximum(x, 0)])
def test_nesting(step):
    x = cp.Variable(2)
    with room_to_read():  # CVXPY needs the room to build them
        deep = cp.Problem(cp.Minimize(cp.sum(nested(step, x, MAX_DEPTH - 10))), [x >= 1])
        deeper = cp.Problem(cp.Minimize(cp.sum(nested(step, x, MAX_DEPTH + 10))))
    assert solve(deep) == close(2)
    with pytest.raises(cp.SolverError, match=f"more than {MAX_DEPTH} levels"):
        solve(deeper)


def test_a_failed_solve_writes_nothing():
    x, scale = cp.Variable(2), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(scale * cp.sum_squares(x)), [x >= 1])
    solve(problem)
    scale.value = -1.0
    with pytest.raises(cp.DCPError):
        solve(problem)
    assert (problem.status, problem.value) == ("optimal", close(2))
    assert x.value == close(1) and problem.constraints[0].dual_value == close(2)
