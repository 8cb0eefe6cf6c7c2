"""Algorithm 1 on Programs, against CVXPY's answers and the optimality conditions."""

from dataclasses import dataclass
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from fdrs_model.engine.program import Program
from fdrs_model.functions.box import Box
from fdrs_model.functions.custom import adapted
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import Huber, QuadForm, Square
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.functions.term import Term
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.selection import Selection, identity
from fdrs_model.theory.algorithm.on_programs import PlainStage, copied_terms, plain_splitting
from tests.theory.problems import Cube, Quadratic

N = 6
rng = np.random.default_rng(0)
ROOT, A, B = (rng.standard_normal((rows, N)) for rows in (9, 2, 4))
Q, C, ONES, ZEROS = ROOT.T @ ROOT, 3 * rng.standard_normal(N), np.ones(N), np.zeros(N)


def program(proximal=(), smooth=(), linear=ZEROS, ridge=ZEROS, constant=0.0):
    free = np.full(N, np.inf)
    return Program(constant, linear, ridge, ZEROS, tuple(smooth), tuple(proximal), -free, free)


def term(function, map=None, offset=0.0):
    map = identity(N) if map is None else map
    return Term(function, map, offset + np.zeros(map.shape[0]))


def norm1(size):
    return PiecewiseLinear(np.zeros((size, 1)), np.tile([-1.0, 1.0], (size, 1)), np.zeros(size))


def equal(matrix, rhs):
    pinned = np.full(len(matrix), 2.0)
    return term(Box(pinned, pinned), Dense(matrix), 2 - np.asarray(rhs))


FORM, BOX = term(QuadForm(Q, 1.0)), term(Box(-ONES, ONES))
QP = program([equal(A, [0.5, -0.5]), BOX], [FORM], C)


def advanced(stage, iterations):
    for _ in range(iterations):
        stage.advance()
    return stage


def stationarity(program, duals):
    return sum(t.map.adjoint(dual) for t, dual in zip(program.proximal, duals, strict=True))


def test_the_constrained_qp_keeps_the_size_and_order_of_its_variable():
    splitting, P = plain_splitting(QP), null_space(A) @ null_space(A).T
    spectrum = np.linalg.eigvalsh(Q)
    assert_allclose([splitting.g.strong_convexity, 1 / splitting.beta], spectrum[[0, -1]])
    assert_allclose(1 / splitting.beta_v, np.linalg.eigvalsh(P @ Q @ P)[-1])
    assert splitting.f.value(2 * ONES) == np.inf and splitting.f.value(ONES) == 0
    assert splitting.f.lipschitz is None
    stage, z = PlainStage(QP, 0.1, [0.5, 1.2], C), C
    for k, state in enumerate(islice(splitting.iterate(0.1, [0.5] + [1.2] * 20, C), 20)):
        x = P @ z + np.linalg.pinv(A) @ [0.5, -0.5]
        assert_allclose(state.z, z, atol=1e-12)
        assert_allclose(advanced(stage, 1).candidate().x, x, atol=1e-12)
        z = z + (1.2 if k else 0.5) * (np.clip(2 * x - z - 0.1 * P @ (Q @ x + C), -1, 1) - x)


@pytest.mark.parametrize("bound_known", [True, False])
def test_a_model_with_copies_reaches_the_optimality_conditions(bound_known):
    @dataclass(frozen=True, eq=False)
    class Loss(Huber):
        lipschitz_known = bound_known

    scales = np.array([2.0, -3.0])
    terms = [
        term(norm1(2), Selection(np.array([4, 1]), scales, N), 0.3),
        equal(A[[0, 1, 0]], [0.5, -0.5, 0.5]),
        BOX,
        term(norm1(4), Dense(B), -1.0),
    ]
    loss = term(Loss(np.ones(9), -np.ones(9), np.ones(9)), Dense(ROOT), 0.5)
    model = program(terms, [loss], C, 0.1 * ONES)
    assert copied_terms(model) == (terms[2], terms[3])
    stage = advanced(PlainStage(model), 1500)
    assert (stage.splitting.beta_v > 0) == bound_known and stage.cost() > 0
    found = stage.candidate()

    x = cp.Variable(N)
    rough = cp.norm1(cp.multiply(scales, x[[4, 1]]) + 0.3) + cp.norm1(B @ x - 1)
    smooth = cp.sum(cp.huber(ROOT @ x + 0.5)) / 2 + C @ x + 0.05 * cp.sum_squares(x)
    cp.Problem(cp.Minimize(rough + smooth), [A @ x == [0.5, -0.5], cp.abs(x) <= 1]).solve(
        "CLARABEL"
    )
    assert_allclose(found.x, x.value, atol=1e-5)
    assert_allclose(model.gradient(found.x) + stationarity(model, found.duals), 0, atol=1e-7)
    for own, point, dual in zip(terms, found.points, found.duals, strict=True):
        assert_allclose(own.argument(found.x), point, atol=1e-7)
        assert_allclose(own.function.prox(point + dual, np.ones(own.size)), point, atol=1e-10)


@pytest.mark.parametrize(("scales", "size"), [([2, -2, 2], N), ([1, 2, 1], N + 3)])
def test_unequal_scales_under_one_prox_need_a_copy(scales, size):
    cone = term(SecondOrderCone(3), Selection(np.arange(3), np.array(scales, dtype=float), N))
    assert plain_splitting(program([cone])).V.size == size


def test_special_cases_are_recognized():
    cases = {
        "Douglas-Rachford": program([BOX, equal(A, [0, 0])], constant=2.0),
        "forward-backward": program([BOX], [FORM]),
        "projected gradient": program([equal(A, [0, 0])], [FORM]),
        "generalized forward-backward": program([BOX, term(norm1(N))], [FORM]),
        None: program([BOX, equal(A, [0, 0])], linear=C),
    }
    for name, model in cases.items():
        assert plain_splitting(model).special_case == name
    assert plain_splitting(cases["Douglas-Rachford"]).g.value(ZEROS) == 2
    assert plain_splitting(cases[None]).beta_v == np.inf


def test_constants_follow_the_scales_and_the_copies():
    weights = np.arange(1.0, N + 1)
    f = plain_splitting(program([term(Square(weights), Selection(np.arange(N), 2 * ONES, N))])).f
    assert (f.strong_convexity, f.lipschitz) == (4, 4 * N)
    g = plain_splitting(program([term(norm1(4), Dense(B))], ridge=ONES)).g
    assert g.strong_convexity == 0
    assert_allclose(g.strong_convexity_on_v, 1 / (1 + np.linalg.norm(B, 2) ** 2))


@pytest.mark.parametrize("rows", [equal(A[[0, 0]], [0, 1]), equal(ONES[None], [N + 1])])
@pytest.mark.parametrize("extra", [[], [term(norm1(4), Dense(B))]])
def test_the_drift_of_an_infeasible_model_is_a_certificate(rows, extra):
    model = program([rows, BOX, *extra], [FORM])
    duals = advanced(PlainStage(model), 1500).drift().duals
    size = np.linalg.norm(duals[0])
    assert_allclose(stationarity(model, duals), 0, atol=1e-6 * size)
    assert duals[0] @ (2 - rows.offset) + np.abs(duals[1]).sum() < -0.1 * size


def test_the_drift_of_an_unbounded_model_is_a_ray():
    model = program([term(Box(ZEROS, np.inf * ONES)), equal(np.eye(N)[:1], [1])], linear=-ONES)
    ray = advanced(PlainStage(model), 100).drift().x
    assert_allclose(ray / ray[1], [0, 1, 1, 1, 1, 1], atol=1e-9)


def test_a_nearly_flat_g_does_not_set_the_default_step():
    model = program([BOX, equal(A, [0.5, -0.5])], linear=C, ridge=1e-9 * ONES)
    found = advanced(PlainStage(model), 1500).candidate()
    assert_allclose(found.x, found.points[0], atol=1e-6)


def test_a_users_own_functions_keep_their_domain_and_constants():
    cube = plain_splitting(program([term(adapted(Cube(), (N,), 1.0))])).f
    assert (cube.value(ONES), cube.value(2 * ONES), cube.lipschitz) == (0, np.inf, None)
    f = plain_splitting(
        program([term(adapted(Quadratic(np.diag(1 + np.arange(N)), C), (N,), 2))])
    ).f
    assert_allclose([f.strong_convexity, f.lipschitz], [2, 2 * N])
