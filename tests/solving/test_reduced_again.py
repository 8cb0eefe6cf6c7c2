"""A complex or geometric problem keeps its reduction, and must still follow its parameters."""

import copy
import operator
import pickle

import cvxpy as cp
import numpy as np
import pytest

from fdrs_model.canon.problem import Reading
from fdrs_model.canon.reductions import logarithms
from fdrs_model.canon.reductions.posynomials import is_dgp
from fdrs_model.solving.workspace import Workspace
from tests.canon.support import close, solve
from tests.support import needs_cvxpy

RNG = np.random.default_rng(0)
C = RNG.normal(size=(3, 3)) + 1j * RNG.normal(size=(3, 3))
GAINS = RNG.uniform(0.01, 0.1, (3, 3))


def draw(leaf, rng):
    if leaf.is_pos():
        return rng.uniform(0.5, 1.5, leaf.shape)
    value = rng.normal(size=leaf.shape)
    if leaf.is_imag():
        return 1j * value
    value = value + 1j * rng.normal(size=leaf.shape) if leaf.is_complex() else value
    return value @ value.conj().T if leaf.attributes["hermitian"] else value


def beam():
    w, A = cp.Variable(3, complex=True), cp.Parameter((5, 3), complex=True)
    a, turn = cp.Parameter(3, complex=True), cp.Parameter(imag=True)
    return cp.Minimize(cp.max(cp.abs(A @ w)) + cp.sum_squares(w - turn)), [a @ w == 1]


def density():
    X, H, t = (
        cp.Variable((3, 3), hermitian=True),
        cp.Parameter((3, 3), hermitian=True),
        cp.Parameter(pos=True),
    )
    return cp.Minimize(cp.sum_squares(X - t * C)), [
        X >> 0,
        cp.trace(H @ X) == t,
        X << H + np.eye(3),
    ]


def quotient():
    needs_cvxpy("1.9.4", "a complex divisor is split into its parts wrongly")
    z, x, c = cp.Variable(3, complex=True), cp.Variable(nonneg=True), cp.Parameter(complex=True)
    return cp.Minimize(cp.norm(z / c - C[0]) + cp.abs(c) * x), [
        cp.abs(c * c * z) <= x,
        z[0] == c * x,
    ]


def powers():
    p, noise, G = (
        cp.Variable(3, pos=True),
        cp.Parameter(3, pos=True),
        cp.Parameter((3, 3), pos=True),
    )
    heard = [noise[i] + sum(0.1 * G[i, j] * p[j] for j in range(3) if j != i) for i in range(3)]
    return cp.Minimize(cp.sum(p)), [heard[i] / p[i] <= 0.8 for i in range(3)]


def matrices():
    X, p, a = cp.Variable((3, 2), pos=True), cp.Parameter(3, pos=True), cp.Parameter(pos=True)
    cost = cp.sum(GAINS @ X + a / X) + cp.max(cp.sum(X, axis=1) / p) + cp.norm(p @ X, "inf")
    return cp.Minimize(cost), [cp.sum(X, axis=0) + a <= 5, cp.minimum(X[0], X[1]) >= a / 2]


def exponents():
    x, y, e, a = (
        cp.Variable(pos=True),
        cp.Variable(pos=True),
        cp.Parameter(),
        cp.Parameter(pos=True),
    )
    return cp.Minimize((a * x) ** e + y + 1 / (x * y) + x), [x * y**2 == a**e, (x + y) ** a <= 9]


def bounded():
    a = cp.Parameter(pos=True)
    x = cp.Variable(2, pos=True, bounds=[a, 3 * a])
    return cp.Maximize(x[0] / x[1] ** 2 * a), [cp.pf_eigenvalue(cp.vstack([x, x])) <= 3.5 * a]


MODELS = {beam: False, density: False, quotient: False}
MODELS |= {powers: True, matrices: True, exponents: True, bounded: True}
every_model = pytest.mark.parametrize(("build", "gp"), MODELS.items())


def changed(problem, rng):
    for leaf in problem.parameters():
        leaf.value = draw(leaf, rng)
    return problem


def fresh(problem, gp):
    return cp.Problem(problem.objective, problem.constraints).solve("CLARABEL", gp=gp)


@every_model
@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
def test_values_and_duals_follow_the_parameters(build, gp, monkeypatch):
    problem, rng, readings = cp.Problem(*build()), np.random.default_rng(1), []
    monkeypatch.setattr(Reading, "_read_afresh", counted(Reading._read_afresh, readings))
    for _ in range(5):
        value = solve(changed(problem, rng), gp=gp, eps_rel=1e-7)
        duals = [constraint.dual_value for constraint in problem.constraints]
        assert value == close(problem.objective.value)
        assert value == close(fresh(problem, gp))
        if build in (beam, powers):
            for dual, constraint in zip(duals, problem.constraints, strict=True):
                assert dual == close(constraint.dual_value, 1e-3)
    assert len(readings) == 1


def counted(function, calls):
    return lambda *args: calls.append(args) or function(*args)


@every_model
def test_the_last_answer_is_a_warm_start(build, gp):
    problem = changed(cp.Problem(*build()), np.random.default_rng(1))
    solve(problem, gp=gp)
    (reduction,) = Workspace.of(problem).reading.reductions.values()
    inner = Workspace.of(reduction.problem)
    model, written = inner.reading.last_model, [leaf.id for leaf in inner.reading.variables]
    last = [reduction._point[key] for key in written]
    solve(problem, gp=gp)
    assert inner.reading.last_model is model
    for leaf, value in zip(inner.reading.variables, last, strict=True):
        assert np.array_equal(leaf.value, value) or leaf.id in reduction.variables


@every_model
@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_follows_its_own_parameters(build, gp, clone):
    rng = np.random.default_rng(1)
    problem = changed(cp.Problem(*build()), rng)
    value = solve(problem, gp=gp)
    other = changed(clone(problem), rng)
    assert solve(other, gp=gp) == close(fresh(other, gp))
    assert solve(problem, gp=gp) == close(value)


@pytest.mark.parametrize("gp", [False, True])
def test_values_edited_in_place(gp):
    kind = {"pos" if gp else "complex": True}
    x, p, c = cp.Variable(2, **kind), cp.Parameter(2, **kind), cp.Constant(np.ones(2) * (gp or 1j))
    cost = (
        cp.sum(cp.multiply(c, x) + p / x) if gp else cp.sum_squares(x - p) + cp.sum_squares(x - c)
    )
    problem, p.value = cp.Problem(cp.Minimize(cost)), np.ones(2)
    for held in (p.value, p.value, c.value, p.value):
        held *= 3
        assert solve(problem, gp=gp) == close(fresh(problem, gp))


def test_geometric_and_ordinary_solves_take_turns():
    x, low = cp.Variable(2, pos=True), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= low])
    for turn, gp in enumerate([False, True, False, False, True, True, False, True]):
        low.value = 1 + turn // 2
        assert solve(problem, gp=gp) == close(2 * low.value)


def test_a_row_that_was_rounding_can_become_a_constraint():
    X, A = cp.Variable((3, 3), hermitian=True), cp.Parameter((3, 3), complex=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X)), [cp.trace(A @ X) == 14])
    turn = np.linalg.qr(C)[0]
    for skew in (0, 1, 0, 1):
        A.value = turn * [1, 2, 3 + 1j * skew] @ turn.conj().T
        assert solve(problem) == close(196 / 5 if skew else 14)


def test_a_constant_that_turns_negative_is_refused():
    x, a = cp.Variable(pos=True), cp.Parameter(pos=True, value=3.0)
    problem = cp.Problem(cp.Minimize(x), [x >= a - 1])
    assert solve(problem, gp=True) == close(2)
    a.value = 0.5
    with pytest.raises(cp.error.DGPError):
        problem.solve(method="fdrs", gp=True)


def test_a_fault_in_reducing_a_constraint_is_not_optimal(monkeypatch):
    monkeypatch.setitem(logarithms.RULES, cp.multiply, lambda node, args: args[0] + args[1] + 1)
    x = cp.Variable(pos=True)
    with pytest.warns(UserWarning, match="do not evaluate"):
        solve(cp.Problem(cp.Minimize(x), [2 * x >= 1]), "optimal_inaccurate", gp=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_quick_test_of_the_dgp_rules_agrees_with_cvxpy():
    rng = np.random.default_rng(0)
    x, free = cp.Variable(2, pos=True), cp.Variable()
    leaves = [x[0], x[1], cp.sum(x), free, cp.Parameter(pos=True), cp.Parameter(nonneg=True)]
    leaves += map(cp.Constant, (2.0, 0.5, 0.0, -1.0))
    ways = [operator.add, operator.mul, operator.truediv, cp.maximum]
    ways += [lambda a, _, p=p: a**p for p in (2, 0.5, -1)]

    def drawn(depth):
        if not depth or rng.random() < 0.3:
            return leaves[rng.integers(len(leaves))]
        return ways[rng.integers(len(ways))](drawn(depth - 1), drawn(depth - 1))

    for _ in range(1500):
        for part in (drawn(3) <= drawn(1), cp.Minimize(drawn(2))):
            assert is_dgp(part) == part.is_dgp(), part
