"""Complex, geometric and quasiconvex problems."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from tests.canon.support import agrees, close, random, solve

C = random(3, 3) + 1j * random(3, 3, seed=1)
COMPLEX = {
    "abs": lambda Z: cp.sum(cp.abs(Z)),
    "norms": lambda Z: cp.norm(C @ Z[0]) + cp.norm1(Z[1]) + cp.norm_inf(Z[2].conj() - 1),
    "quad_form": lambda Z: cp.quad_form(Z[0], C @ C.conj().T),
    "singular values": lambda Z: cp.normNuc(Z) + cp.sigma_max(Z.H - 1),
    "parts": lambda Z: cp.max(cp.real(Z)) + cp.norm1(cp.imag(C @ Z)),
}


@pytest.mark.parametrize("name", COMPLEX)
def test_complex(name):
    Z = cp.Variable((3, 3), complex=True)
    agrees(cp.Minimize(COMPLEX[name](Z) + cp.sum_squares(Z - C)), [Z[0, 0] == 1j])


def test_hermitian_matrices():
    X = cp.Variable((3, 3), hermitian=True)
    agrees(cp.Maximize(cp.log_det(X) - cp.lambda_max(X) - cp.sum_squares(X - C)))


def test_the_rounding_in_a_hermitian_matrix_is_no_constraint():
    X, turn = cp.Variable((3, 3), hermitian=True), np.linalg.qr(C)[0]
    observable = turn * [1, 2, 3] @ turn.conj().T
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X)), [cp.trace(observable @ X) == 14])
    assert solve(problem) == close(14)
    assert X.value == close(observable)


def test_a_part_that_drops_out_still_has_a_value():
    z, x = cp.Variable(complex=True), cp.Variable(bounds=[1, 2])
    solve(cp.Problem(cp.Minimize(cp.abs(cp.imag(z + x) - 1))))
    assert z.value.imag == close(1) and 1 <= x.value <= 2


GEOMETRIC = {
    "posynomial": lambda X: cp.sum(X**1.5) + cp.prod(X[0]) / X[1, 1],
    "cumprod": lambda X: cp.sum(cp.cumprod(X[0])),
    "diff_pos": lambda X: 1 / cp.diff_pos(X[0, 0], X[0, 1]) + 1 / cp.one_minus_pos(X[1, 1]),
    "eye_minus_inv": lambda X: cp.trace(cp.eye_minus_inv(X)),
    "resolvent": lambda X: cp.sum(cp.resolvent(X, 2.0)),
    "gmatmul": lambda X: cp.sum(cp.gmatmul(random(2, 2), X)),
    "pf_eigenvalue": cp.pf_eigenvalue,
    "norms": lambda X: cp.norm(X[0]) + cp.max(X) + cp.exp(X[0, 0]),
}


@pytest.mark.parametrize("name", GEOMETRIC)
def test_geometric(name):
    X = cp.Variable((2, 2), pos=True)
    agrees(cp.Minimize(GEOMETRIC[name](X) + cp.sum(X**-1) / 9), [X <= 5], gp=True)


def test_geometric_parameters_and_verdicts():
    low, exponent = cp.Parameter(pos=True), cp.Parameter()
    x = cp.Variable(pos=True)
    problem = cp.Problem(cp.Minimize(x**exponent), [x >= low, x <= 4])
    for low.value, exponent.value, least in ((2.0, 2.0, 4), (3.0, 2.0, 9), (3.0, -1.0, 0.25)):
        assert solve(problem, gp=True) == close(least)
    low.value = 5.0
    assert solve(problem, "infeasible", gp=True) == np.inf
    assert solve(cp.Problem(cp.Maximize(x)), "unbounded", gp=True) == np.inf


def quasiconvex():
    x, y, v = cp.Variable(), cp.Variable(pos=True), cp.Variable(4)
    a, b, S = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Variable((2, 2), PSD=True)
    shrink = cp.dist_ratio(v[:2], np.ones(2), np.zeros(2))
    fixed = [S[0, 0] == 1, S[1, 1] == 4]
    return {
        "ratio": (cp.Maximize(cp.sqrt(x) / y), [cp.exp(x) <= y], np.sqrt(0.5 / np.e)),
        "linear fraction": (cp.Minimize((x - 3) / y), [x >= 1, y >= x, y <= 5], -2),
        "large": (cp.Minimize(x / y), [x >= 3e6, y <= 2], 1.5e6),
        "product": (cp.Maximize(a * b), [a <= 12, b <= 6], 72),
        "product on a line": (cp.Maximize(a * b), [a + 2 * b <= 4], 2),
        "zero": (cp.Minimize(cp.abs(x) / y), [y >= 1, y <= 2], 0),
        "ceil": (cp.Minimize(cp.ceil(x)), [x >= 11.9], 12),
        "strict ceil": (cp.Maximize(cp.minimum(cp.ceil(x), cp.ceil(y))), [x <= 15.8], 16),
        "ceil at its step": (cp.Maximize(cp.ceil(x)), [x <= 15], 15),
        "floor": (cp.Minimize(cp.floor(x)), [x >= -3.5], -4),
        "function of ceil": (cp.Minimize(cp.exp(cp.ceil(x))), [x >= 1.5], np.exp(2)),
        "length": (cp.Minimize(cp.length(v)), [v[0] + v[1] == 2, v[1] + v[2] == 1], 2),
        "sign": (cp.Minimize(cp.sign(x)), [x >= -2], -1),
        "dist_ratio": (cp.Minimize(shrink), [v <= 0.8], 0.25),
        "condition_number": (cp.Minimize(cp.condition_number(S)), fixed, 4),
        "gen_lambda_max": (cp.Minimize(cp.gen_lambda_max(S, 2 * np.eye(2))), fixed, 2),
        "constraint": (cp.Maximize(x), [cp.ceil(x) <= 2.5], 2),
    }


@pytest.mark.parametrize("name", quasiconvex())
def test_quasiconvex(name):
    objective, constraints, best = quasiconvex()[name]
    problem = cp.Problem(objective, constraints)
    attributes = [dict(v.attributes) for v in problem.variables()]
    assert solve(problem, qcp=True, max_iters=20_000) == close(best)
    assert objective.value == close(best)
    assert [v.attributes for v in problem.variables()] == attributes


def test_a_wrong_interval_is_not_trusted():
    problem = cp.Problem(*quasiconvex()["linear fraction"][:2])
    assert solve(problem, qcp=True, low=-1, high=7) == close(-2)


def test_quasiconvex_verdicts():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(cp.ceil(x)), [x >= 1, x <= 0])
    assert solve(problem, "infeasible", qcp=True) == -np.inf and x.value is None
    with pytest.warns(UserWarning, match="inaccurate"):
        solve(cp.Problem(cp.Minimize(cp.ceil(x))), "user_limit", qcp=True)


@pytest.mark.parametrize("hold", [cp.Constant, lambda v: cp.Parameter(complex=True, value=v)])
def test_a_small_complex_number_keeps_its_real_part(hold):
    z = cp.Variable(complex=True)
    solve(cp.Problem(cp.Minimize(0), [hold(np.array(3e-6 + 4e-5j)) * z == 1e-5]))
    assert z.value == close(1e-5 / (3e-6 + 4e-5j))


def test_a_complex_model_keeps_settings_and_attributes():
    Z, scale = cp.Variable((2, 2), complex=True, diag=True), cp.Parameter(value=1.0)
    rows = cp.norm1(scale * Z - 1j, axis=1, keepdims=True)
    weighted = cp.sum(cp.multiply(np.array([[1.0], [2.0]]), rows))
    assert solve(cp.Problem(cp.Minimize(weighted))) == close(3)
    z = cp.Variable(2, complex=True)
    assert solve(cp.Problem(cp.Maximize(cp.pnorm(cp.real(z), 0.5)), [cp.abs(z) <= 1])) == close(4)


@pytest.mark.parametrize("kind", ["complex", "hermitian", "pos"])
def test_a_held_value_is_the_start(kind):
    X = cp.Variable((3, 3), **{kind: True})
    spread = np.exp(3 * random(3, 3))
    if kind == "pos":
        cost = cp.sum(cp.multiply(spread, X)) + cp.sum(X**-2)
    else:
        cost = cp.sum_squares(cp.multiply(spread, X) - C) + cp.sum_squares(C @ X)
    options = {"gp": kind == "pos"}
    best = solve(cp.Problem(cp.Minimize(cost)), **options)
    again = cp.Problem(cp.Minimize(cost))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert again.solve(method="fdrs", max_iters=1, **options) == close(best, 1e-3)


def test_a_ratio_is_not_judged_at_the_values_held():
    x, y = cp.Variable(nonneg=True, value=3.0), cp.Variable(nonneg=True, value=0.0)
    assert solve(cp.Problem(cp.Maximize(x), [x / y <= 2, y <= 2]), qcp=True) == close(4)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_zero_over_zero_meets_no_level(sense, tied):
    x = cp.Variable(2, nonneg=True)
    ratio = (x[0] + 5 * x[1]) / cp.sum(x)
    problem = cp.Problem(sense(ratio), [x <= 2] + [x[0] == x[1]] * tied)
    expected = 3 if tied else 1 if sense is cp.Minimize else 5
    assert solve(problem, qcp=True, max_iters=50_000) == close(expected, 1e-3)
    assert ratio.value == close(expected, 1e-3)


def test_rounding_in_an_imaginary_part_is_no_misreading():
    rng, z = np.random.default_rng(0), cp.Variable((6, 6), complex=True)
    weights = rng.standard_normal((6, 6)) + 1j * rng.standard_normal((6, 6))
    rows = cp.imag(cp.sum(cp.multiply(weights, z), axis=1)) == rng.standard_normal(6)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - 1)), [rows])
    problem.solve(method="fdrs")
    assert problem.status == cp.OPTIMAL
