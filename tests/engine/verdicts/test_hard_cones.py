"""Cone models with a far optimum, with no interior, or with no objective."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la

from fdrs_model.functions.spectral import PSDCone, smat, svec
from tests.engine.verdicts.known import Known, check, least

pytestmark = pytest.mark.usefixtures("either_engine")


def far_optimum(spelling, far):
    x, t = cp.Variable(), cp.Variable()
    M, v = cp.Variable((2, 2), PSD=True), cp.Variable(2)
    problem, value = {
        "parabola": (least(t - 2 * far * x, [cp.square(x) <= t]), -(far**2)),
        "cone": (least(t - 2 * far * x, [cp.SOC(t + 1, cp.hstack([2 * x, t - 1]))]), -(far**2)),
        "schur": (least(M[1, 1] - 2 * far * M[0, 1], [M[0, 0] == 1]), -(far**2)),
        "forced_corner": (least(M[1, 1], [M[0, 0] == 1, M[0, 1] >= far]), far**2),
        "thin_corner": (least(M[1, 1], [M[0, 0] <= 1 / far, M[0, 1] == 1]), far),
        "hyperbola": (least(t, [cp.SOC(t + x, cp.hstack([2, t - x])), x <= 1 / far]), far),
        "reciprocal": (least(t, [cp.inv_pos(x) <= t, far * x <= 1]), far),
        "root": (least(x / far - 2 * t, [t <= cp.sqrt(x)]), -far),
        "logarithm": (least(x / far - t, [cp.ExpCone(t, 1, x)]), 1 - np.log(far)),
        "exponential": (least(t, [cp.exp(x) <= t, x >= np.log(far)]), far),
        "power": (least(x / far - 2 * t, [cp.PowCone3D(x, 1, t, 0.5)]), -far),
        "mean": (least(v[0] / far - 2 * cp.geo_mean(v), [v[1] <= 1]), -far),
        "ellipse": (least(-x, [cp.norm(cp.hstack([x, 1])) <= (1 - 1 / far) * x + 2]), -2 * far),
        "disc": (least(-v[0] - v[1], [cp.sum_squares(v) <= 2 * far * v[0]]), -far * (1 + 2**0.5)),
    }[spelling]
    return Known(problem, value, np.inf)


@pytest.mark.parametrize(
    "spelling",
    [
        "parabola",
        "cone",
        "schur",
        "forced_corner",
        "thin_corner",
        "hyperbola",
        "reciprocal",
        "root",
        "logarithm",
        "exponential",
        "power",
        "mean",
        "ellipse",
        "disc",
    ],
)
def test_a_far_optimum_is_found(spelling):
    check(far_optimum(spelling, 1e5))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "spelling", ["cone", "schur", "forced_corner", "thin_corner", "hyperbola", "ellipse"]
)
def test_a_very_far_optimum_is_neither_unbounded_nor_infeasible(spelling):
    known = far_optimum(spelling, 1e7)
    value = known.problem.solve(method="fdrs", max_iters=300)
    if known.problem.status not in (cp.USER_LIMIT, cp.OPTIMAL_INACCURATE):
        assert value == pytest.approx(known.answer, rel=1e-3)


def no_interior(spelling, n):
    rng, X = np.random.default_rng(n), cp.Variable((n, n), PSD=True)
    C = rng.standard_normal((n, n))
    C, v = C + C.T, rng.standard_normal(n)
    face = la.null_space(v[None])
    on_face, unit = la.eigvalsh(face.T @ C @ face)[0], cp.trace(X) == 1
    signs, linear = np.sign(v), cp.trace(C @ X)
    problem, value = {
        "null_form": (least(linear, [unit, v @ X @ v == 0]), on_face),
        "null_inequality": (least(linear, [unit, v @ X @ v <= 0]), on_face),
        "null_vector": (least(linear, [unit, X @ v == 0]), on_face),
        "zero_corner": (least(linear, [unit, X[0, 0] == 0]), la.eigvalsh(C[1:, 1:])[0]),
        "perfect_chain": (
            least(linear, [cp.diag(X) == 1, cp.diag(X, 1) == signs[1:] * signs[:-1]]),
            signs @ C @ signs,
        ),
        "nearest_centred": (
            least(cp.sum_squares(X - C), [v @ X @ v == 0]),
            np.sum(C**2) - np.sum(np.maximum(la.eigvalsh(face.T @ C @ face), 0) ** 2),
        ),
        "bisection": (
            least(cp.sum(cp.diag(X, 1)), [cp.diag(X) == 1, cp.sum(X) == 0]),
            1.0 - n,
        ),
        "squeezed": (least(linear + 1, [np.outer(v, v) >> X]), 1 + min(v @ C @ v, 0)),
    }[spelling]
    return Known(problem, value)


@pytest.mark.parametrize(
    "spelling",
    [
        "null_form",
        "null_inequality",
        "null_vector",
        "zero_corner",
        "perfect_chain",
        "nearest_centred",
        "bisection",
        "squeezed",
    ],
)
def test_a_semidefinite_program_with_no_interior(spelling):
    check(no_interior(spelling, 8))


def stable(n, seed, margin=0.2):
    A = np.random.default_rng(seed).standard_normal((n, n))
    return A - (la.eigvals(A).real.max() + margin) * np.eye(n)


def no_objective(spelling, n):
    rng, A, eye = np.random.default_rng(n), stable(n, n + 1), np.eye(n)
    P, Y, x = cp.Variable((n, n), symmetric=True), cp.Variable((2, n)), cp.Variable(n)
    B, step, point = rng.standard_normal((n, 2)), la.expm(A / 2), rng.uniform(0.5, 1, n)
    G, drift = rng.standard_normal((3 * n, n)), A.T @ P + P @ A
    closed, positive = (A + eye / 2) @ P + B @ Y, np.abs(A) / (1.05 * la.norm(np.abs(A), 2))
    gain = 1.5 * max(la.norm(la.solve(1j * w * eye - A, B), 2) for w in np.linspace(0, 6, 200))
    rows = {
        "lyapunov": [P >> eye, drift << -eye],
        "discrete": [P >> eye, step.T @ P @ step - P << -eye],
        "small_margin": [P >> 1e-3 * eye, drift << -1e-3 * eye],
        "unit_trace": [P >> 0, cp.trace(P) == 1, drift << 0],
        "common": [P >> eye, drift << -eye, (A - eye).T @ P + P @ (A - eye) << -eye],
        "feedback": [P >> eye, closed + closed.T << -eye],
        "bounded_real": [
            P >> 0,
            cp.bmat([[drift + eye, P @ B], [B.T @ P, -(gain**2) * np.eye(2)]]) << 0,
        ],
        "completion": [P >> 0, cp.diag(P) == 1, cp.diag(P, 1) == 0.95],
        "positive_system": [x >= 1, positive @ x <= x - 1],
        "separation": [cp.multiply(np.sign(G @ point), G @ x) >= 1],
        "balls": [cp.norm(x - g) <= la.norm(point - g) + 0.01 for g in G],
        "entropy": [cp.sum(x) == 1, cp.sum(cp.entr(x)) >= 0.9 * np.log(n), x[0] >= 1.5 / n],
    }[spelling]
    return Known(least(0, rows), 0.0, 1e-4 if spelling == "small_margin" else 1e-2)


@pytest.mark.parametrize("n", [4, 8])
@pytest.mark.parametrize(
    "spelling",
    [
        "lyapunov",
        "discrete",
        "small_margin",
        "unit_trace",
        "common",
        "feedback",
        "bounded_real",
        "completion",
        "positive_system",
        "separation",
        "balls",
        "entropy",
    ],
)
def test_a_feasible_point_is_enough_where_there_is_no_objective(spelling, n):
    check(no_objective(spelling, n), max_iters=150)


def test_a_multiplier_keeps_its_small_corner_beside_a_large_move():
    near = svec(np.array([[[-7e4, 0.5], [0.5, 1e12]]]))
    found = smat(PSDCone(2).support(near, np.ones(3))[0], 2)[0]
    assert found[0, 1] ** 2 <= found[0, 0] * found[1, 1] * (1 + 1e-4)
