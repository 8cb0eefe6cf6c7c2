"""A parameter may stand anywhere."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import fdrs_model as fm
from tests.derivatives.checking import by_clarabel, by_tight_fdrs, check

RNG = np.random.default_rng(0)
A, B, C = RNG.standard_normal((6, 4)), RNG.standard_normal((4, 4)), RNG.standard_normal(4)
TALL = RNG.standard_normal((300, 60))


def p(value, **attributes):
    return cp.Parameter(np.shape(value), value=value, **attributes)


def pos(value):
    return p(value, nonneg=True)


def patterned():
    cells = sp.coo_array(np.triu(B))
    parameter = cp.Parameter((4, 4), sparsity=cells.coords)
    parameter.value_sparse = cells
    return parameter


class Softplus(fm.Smooth):
    lipschitz = 0.25

    def value(self, x):
        return np.logaddexp(0, x).sum()

    def gradient(self, x):
        return 1 / (1 + np.exp(-x))


class Absolute(fm.Proximable):
    def value(self, x):
        return np.abs(x).sum()

    def prox(self, v, step):
        return v - np.clip(v, -step, step)


def bounded(x):
    y = cp.Variable(4, bounds=[p(-np.ones(4) / 3), 2 * p(0.1)])
    return cp.sum_squares(y - x)


def large(x):
    y = cp.Variable(60)
    return cp.sum_squares(TALL @ (p(np.eye(60) + 0.01) @ y) - 1) + cp.sum_squares(
        p(TALL.T / 10) @ (TALL @ y)
    )


# Each is added to ‖x − C‖², or is a constraint on it.
PLACES = {
    "matrix": lambda x: cp.sum_squares(p(A) @ x - p(A[:, 0])),
    "matrix on the right": lambda x: cp.norm(x @ p(A.T) - 1),
    "matrix in a constraint": lambda x: p(A) @ x <= p(np.full(6, 0.2)),
    "product of parameters": lambda x: cp.sum_squares(p(A) @ p(B) @ x - 1),
    "nested products": lambda x: cp.norm1(p(A) @ (cp.multiply(p(C), x) - p(C))) / 10,
    "large products": large,
    "nested weights": lambda x: pos(0.5) * (pos(0.4) * cp.norm1(x) + cp.norm(x)),
    "unsigned weight": lambda x: p(0.3) * cp.norm1(x),
    "negative weight": lambda x: p(-0.3) * cp.sum(cp.log(x + 3)),
    "weighted hinge": lambda x: pos(0.3) * cp.sum(cp.maximum(x, B @ x)),
    "weighted form": lambda x: pos(0.3) * cp.quad_form(x, B @ B.T),
    "weight in a constraint": lambda x: pos(2.0) * cp.norm(x) + cp.norm1(x) <= 1,
    "divisor": lambda x: cp.sum(x / p(C + 3)) + cp.sum_squares(x) / pos(2.0),
    "denominator": lambda x: cp.quad_over_lin(x, pos(2.0)),
    "form": lambda x: cp.quad_form(x, p(B @ B.T, PSD=True)),
    "form as a product": lambda x: 0.5 * x @ p(B @ B.T, symmetric=True) @ x,
    "form of a factor": lambda x: cp.quad_form(x, cp.psd_wrap((F := p(B[:, :2])) @ F.T)),
    "concave form": lambda x: -cp.quad_form(x, p(-B @ B.T, NSD=True)),
    "form in a constraint": lambda x: cp.quad_form(x, p(B @ B.T, PSD=True)) <= p(0.1),
    "form of a product": lambda x: cp.quad_form(cp.multiply(p(C), x), B @ B.T),
    "matrix fraction": lambda x: cp.matrix_frac(x, p(B @ B.T + np.eye(4), PSD=True)),
    "huber's width": lambda x: cp.sum(cp.huber(x - 1, pos(0.7))),
    "kink": lambda x: cp.sum(cp.maximum(x, p(C - 0.1))),
    "divergence": lambda x: cp.sum(cp.kl_div(x, pos(np.ones(4))) + cp.rel_entr(pos(0.5), x)),
    "bounds": bounded,
    "infinite bound": lambda x: x <= p(np.array([np.inf, -2.0, np.inf, 0.0 - 1])),
    "box": lambda x: cp.abs(x) <= p(np.array([0.1, 5, 0.2, 0.3])),
    "cube": lambda x: cp.norm_inf(x) <= p(0.3),
    "ball": lambda x: cp.norm(A @ x - 0.1) <= p(0.8),
    "balls": lambda x: cp.norm(cp.reshape(x, (2, 2), "F"), axis=0) <= p(np.array([0.1, 0.2])),
    "diamond": lambda x: cp.norm1(x) <= 2 * p(0.4),
    "cone": lambda x: cp.SOC(p(C) @ x + 1, p(A) @ x),
    "semidefinite": lambda x: cp.diag(x) + p(B + B.T, symmetric=True) >> 0,
    "kronecker": lambda x: cp.sum_squares(cp.kron(p(B[:2, :2]), cp.reshape(x, (2, 2), "F")) - 1),
    "convolution": lambda x: cp.sum_squares(cp.convolve(p(C[:3]), x) - 1),
    "sparse matrix": lambda x: cp.sum_squares(patterned() @ x - 1),
    "functions of parameters": lambda x: (
        cp.exp(q := p(C)) @ x + cp.norm(q) * cp.norm1(x) / 9 + cp.abs(q[::-1]) ** 1.5 @ x
    ),
    "spectrum of a parameter": lambda x: cp.lambda_max(p(B @ B.T, PSD=True)) * cp.sum_squares(x),
    "stacked parameters": lambda x: cp.hstack([p(1.0), cp.cumsum(p(C[:3]))]) @ x,
    "indicator": lambda x: cp.transforms.indicator([cp.sum(x) == p(1.0)]),
}
OWN = {
    "smooth atom": lambda x: pos(2.0) * fm.atom(Softplus(), p(A) @ x),
    "proximable atom": lambda x: pos(0.3) * fm.atom(Absolute(), x - p(C / 2)),
    "atom in a constraint": lambda x: fm.atom(Absolute(), x) <= p(0.8),
    "operator": lambda x: cp.norm(fm.operator(aslinearoperator(A)) @ (x - p(C)) - p(A[::-1, 0])),
    "operator on a product": lambda x: cp.sum_squares(
        fm.operator(aslinearoperator(A)) @ cp.multiply(p(C), x) - 1
    ),
}
BY_DIFFERENCES = {
    "sorted weights": lambda x: cp.dotsort(x, p(np.array([0.1, 0.3]))),
    "exponent of a cone": lambda x: cp.PowCone3D(x[0], x[1], x[2] + 3, p(0.3)),
}


def problem_with(place):
    x = cp.Variable(4)
    own, cost = place(x), cp.sum_squares(x - C)
    if isinstance(own, cp.Constraint):
        return cp.Problem(cp.Minimize(cost), [own])
    return cp.Problem(cp.Minimize(cost + own))


def assert_right(found, by_form=True):
    assert found.by_form == by_form and not found.warnings
    assert found.error < 2e-4 + 3 * found.doubt < 0.02
    assert found.mismatch < 1e-4


@pytest.mark.parametrize("name", PLACES | OWN | BY_DIFFERENCES)
def test_derivative_matches_differences(name):
    problem = problem_with((PLACES | OWN | BY_DIFFERENCES)[name])
    is_theirs = name in PLACES and problem.is_dcp() and name not in ("infinite bound", "indicator")
    found = check(problem, by_clarabel) if is_theirs else None
    if found is None or found.doubt > 3e-3:  # Clarabel's points are rough on curved cones
        found = check(problem, by_tight_fdrs)
    assert_right(found, name not in BY_DIFFERENCES)


def test_geometric_problem():
    x, y = cp.Variable(3, pos=True), cp.Variable(pos=True)
    a, b, c = p(np.array([1.0, 2.0, 0.5]), pos=True), p(2.0, pos=True), p(0.5)
    limits = [a @ x + y**c * b <= b + 3, x[0] >= y * x[1]]
    assert_right(check(cp.Problem(cp.Minimize(1 / (cp.prod(x) * y)), limits), gp=True))


def test_complex_parameters():
    z, M = cp.Variable(4, complex=True), p(A + 1j * A[::-1], complex=True)
    cost = cp.sum_squares(M @ z - p(1j * A[:, 0], imag=True)) + pos(0.5) * cp.norm1(z)
    assert_right(check(cp.Problem(cp.Minimize(cost))))


def test_hermitian_variable_and_parameter():
    Z, H = cp.Variable((3, 3), hermitian=True), (B + 1j * B.T[::-1])[:3, :3]
    cost = cp.sum_squares(Z - p(H + H.conj().T, hermitian=True))
    assert_right(check(cp.Problem(cp.Minimize(cost), [Z >> 0]), by_tight_fdrs))


def test_quasiconvex_problem():
    x = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sqrt(x) / (x + pos(1.0))), [x <= p(0.5)])
    assert_right(check(problem, by_tight_fdrs, qcp=True), by_form=False)
