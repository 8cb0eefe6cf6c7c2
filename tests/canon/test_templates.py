"""Whatever was compiled on the way, a problem solved again answers as a fresh one does."""

import os

import cvxpy as cp
import numpy as np
import pytest

from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.problem import Reading
from fdrs_model.canon.templates import filling
from fdrs_model.solving.workspace import Workspace
from tests.canon.support import close, random, solve

SEEDS = int(os.environ.get("FDRS_SEEDS", 12))
A, Q = random(3, 3), np.eye(3) + 1


class Leaves:
    """New parameters on request. At x = 0 every constraint below holds, whatever their values."""

    def __init__(self, seed, kind="real"):
        self.rng, self.kind, self.parameters = np.random.default_rng(seed), kind, []
        self.all = cp.Variable((3, 3), complex=kind == "complex", pos=kind == "gp")
        self.shared = self.p(3)

    @property
    def x(self):
        return self.all[self.rng.integers(3)]

    def _new(self, shape, **attributes):
        self.parameters.append(cp.Parameter(shape, **attributes))
        return self.parameters[-1]

    def p(self, *shape):
        return self._new(shape, complex=self.kind == "complex", pos=self.kind == "gp")

    def w(self, *shape):
        return self._new(shape, nonneg=self.kind != "gp", pos=self.kind == "gp")

    def change(self, share, zeros=0.0):
        for leaf in self.parameters:
            if self.rng.random() < share:
                value = self.rng.normal(size=leaf.shape)
                if leaf.is_complex():
                    value = value + 1j * self.rng.normal(size=leaf.shape)
                if leaf.is_nonneg():
                    value = self.rng.uniform(0.3, 2, leaf.shape)
                leaf.value = value * (leaf.is_pos() | (self.rng.random(leaf.shape) >= zeros))


COSTS = {
    "tracking": lambda v: cp.sum_squares(v.x - v.p(3)),
    "price": lambda v: v.p(3) @ v.x + v.p() * v.x[0] - v.shared[1],
    "fit": lambda v: cp.norm(v.p(4, 3) @ v.x - v.p(4)) + cp.norm1(A @ v.x + v.shared),
    "weights": lambda v: v.w() * cp.norm1(v.x - v.p(3)) + v.w() * cp.square(v.x[1]),
    "risk": lambda v: v.w() * cp.quad_form(v.x, Q) + v.w() * cp.quad_form(v.x, 2 * Q),
    "weighted sum": lambda v: v.w() * (cp.sum(cp.huber(v.x - 1)) + v.x[0] + 2) / 3,
    "negative weight": lambda v: -v.w() * cp.sum(cp.log(v.x + 4)),
    "promoted weight": lambda v: cp.sum(v.w() * cp.logistic(v.x + v.shared)),
    "hinge": lambda v: v.w() * cp.sum(cp.pos(v.x - v.p(3))),
    "reweighted": lambda v: v.w(3) @ cp.abs(v.x - 1) + cp.abs(v.x - v.p(3)) ** 1.5 @ v.w(3),
    "weighted cells": lambda v: cp.sum(cp.multiply(v.w(3, 3), cp.pos(v.all.T - A))),
    "lowered": lambda v: v.w() * cp.norm(v.x - v.p(3), 3),
    "computed": lambda v: cp.exp(v.p()) * cp.log_sum_exp(v.x - cp.square(v.p(3))),
}
WALKED_COSTS = {
    "weights of norms": lambda v: v.w(3) @ cp.norm(v.all - 1, axis=0),
    "weights moved": lambda v: cp.sum(cp.multiply(v.w(3, 3), cp.abs(cp.square(v.all - A).T))),
    "width": lambda v: cp.sum(cp.huber(v.x - v.p(3), v.w())),
    "kink": lambda v: cp.sum(cp.maximum(v.x, v.p(3))),
    "domain": lambda v: -cp.sum(cp.log(A @ v.x + v.w(3))),
    "shifted form": lambda v: cp.quad_form(v.x - v.p(3), Q),
    "scaled form": lambda v: cp.quad_form(cp.multiply(v.p(3), v.x), Q),
    "eigenvalue": lambda v: cp.lambda_max(cp.diag(v.x + v.p(3)) + Q),
    "two weights": lambda v: v.w() * (v.w() * cp.norm(v.x - 1) + v.p() * v.x[0]),
}
LIMITS = {
    "bound": lambda v: v.x[0] <= v.w() / 4,
    "rows": lambda v: v.p(2, 3) @ v.x >= -v.w(2) / 4,
    "sign": lambda v: cp.NonNeg(v.p() * v.x[1] + 0.1),
    "equality": lambda v: cp.Variable(3) + v.x == v.p(3, 3) @ v.x + 2 * v.shared - v.p(3),
    "cone": lambda v: cp.SOC(v.w() + v.x[0], v.p(2, 3) @ v.x),
    "ball": lambda v: cp.norm(cp.multiply(v.p(3), v.x)) <= 0.5,
    "matrix": lambda v: cp.diag(v.w(3) + v.x) + v.p() * v.x[0] * Q >> 0,
    "exponentials": lambda v: cp.log_sum_exp(v.x - v.w(3)) <= 1 + v.x[0],
    "mixed": lambda v: cp.norm(v.x) + v.w() * cp.square(v.x[0]) <= v.w(),
}
WALKED_LIMITS = {
    "radius": lambda v: cp.norm(v.x) <= v.w(),
    "width": lambda v: cp.abs(v.x) <= v.w(3),
    "both sides": lambda v: cp.Variable(3) + v.p(3) == v.x + v.shared,
    "constants": lambda v: v.w() >= 0,
    "fixed": lambda v: A @ v.x <= 1,
}
PARTS = {
    "real": (
        [*COSTS.values(), *WALKED_COSTS.values()],
        [*LIMITS.values(), *WALKED_LIMITS.values()],
    ),
    "complex": (
        [
            COSTS["tracking"],
            COSTS["fit"],
            lambda v: v.w() * cp.norm1(v.x - v.p()),
            lambda v: cp.real(cp.conj(v.p(3)) @ v.x) + cp.imag(v.p() * v.x[0]),
        ],
        [
            lambda v: cp.abs(v.p(3) @ v.x) <= v.w(),
            lambda v: cp.real(v.p(2, 3) @ v.x) <= v.w(2) / 4,
            lambda v: cp.Variable(2, complex=True) == v.p(2, 3) @ v.x + v.p(2),
            lambda v: v.p(3) @ v.x == 0,
            lambda v: cp.norm(v.x) + cp.imag(v.x[0]) <= v.w(),
        ],
    ),
    "gp": (
        [
            lambda v: v.p(3) @ v.x,
            lambda v: v.w() / v.x[0] + v.shared[1] * v.x[1] ** 2,
            lambda v: cp.max(cp.multiply(v.p(3), v.x)) * v.w(),
            lambda v: v.x[0] ** v.w(),
        ],
        [
            lambda v: v.p(2, 3) @ v.x <= 3 * v.w(2),
            lambda v: (v.w() * v.x[0] + v.shared[0] * v.x[1]) * v.x[2] <= 1,
            lambda v: v.w() * v.x[0] * v.x[1] ** 0.5 <= v.w(),
        ],
    ),
}


def drawn(v):
    """Strictly convex, so that the point is unique."""
    costs, limits = (
        [own[k](v) for k in v.rng.integers(len(own), size=v.rng.integers(1, 6))]
        for own in PARTS[v.kind]
    )
    cost = sum(costs, cp.sum(v.all + 1 / v.all) if v.kind == "gp" else cp.sum_squares(v.all - 0.3))
    flipped = v.kind != "gp" and v.rng.random() < 0.3
    return cp.Problem(cp.Maximize(-cost) if flipped else cp.Minimize(cost), limits)


def answer(problem, v, **options):
    value = solve(problem, gp=v.kind == "gp", eps_rel=1e-8, eps_abs=1e-9, **options)
    duals = [leaf.value for own in problem.constraints for leaf in own.dual_variables]
    return value, v.all.value, np.concatenate([np.ravel(y) for y in duals if y is not None] + [[]])


@pytest.mark.parametrize("kind", PARTS)
@pytest.mark.parametrize("seed", range(SEEDS))
def test_answers_and_duals_are_those_of_a_fresh_problem(kind, seed):
    v = Leaves(seed, kind)
    problem = drawn(v)
    for share in (1.0, 0.6, 1.0, 0.2, 0.6):
        v.change(share)
        again = answer(problem, v)
        fresh = answer(cp.Problem(problem.objective, problem.constraints), v, warm_start=False)
        for ours, theirs, tolerance in zip(again, fresh, (1e-6, 1e-3, 3e-3), strict=True):
            assert ours == close(theirs, tolerance)


@pytest.mark.parametrize("seed", range(2 * SEEDS))
def test_zeros_come_and_go(seed):
    v = Leaves(seed)
    problem = drawn(v)
    for share in (1.0, 0.6, 1.0, 0.2, 0.6, 0.6):
        v.change(share, zeros=0.3 * v.rng.integers(2))
        for leaf in v.parameters:  # a vector of these may have to leave room
            if leaf.is_nonneg() and leaf.shape:
                leaf.value = np.maximum(leaf.value, 0.3)
        fresh = cp.Problem(problem.objective, problem.constraints)
        assert solve(problem) == close(solve(fresh, warm_start=False), 2e-3)


@pytest.mark.parametrize("build", [*COSTS.values(), *LIMITS.values()], ids=[*COSTS, *LIMITS])
def test_the_third_reading_runs_no_rule(build, monkeypatch):
    v = Leaves(0)
    parts = [build(v) for _ in range(3)]
    is_cost = isinstance(parts[0], cp.Expression)
    reading = Reading(cp.Problem(cp.Minimize(sum(parts) if is_cost else 0), parts * (not is_cost)))
    for _ in range(2):
        v.change(1.0)
        before = reading.model()
    v.change(1.0)
    monkeypatch.delattr(Reader, "begin")
    assert reading.model() is not before


def test_terms_and_maps_stay_while_their_numbers_do():
    v = Leaves(0)
    v.change(1.0)
    P, target = cp.Parameter((2, 3), value=A[:2]), cp.Parameter(3, value=A[0])
    cost = cp.sum_squares(A @ v.x - target)
    reading = Reading(cp.Problem(cp.Minimize(cost), [P @ v.x <= v.shared[:2]]))
    first = reading.model().terms
    for turn in range(4):
        before = reading.model().terms
        (target if turn % 2 else v.shared).value = v.rng.normal(size=3)
        terms = reading.model().terms
        assert terms[turn % 2] is before[turn % 2]
        assert [term.map for term in terms] == [term.map for term in first]


def test_a_bound_may_become_infinite_and_finite_again():
    x, caps = cp.Variable(2), [cp.Parameter(value=0.0) for _ in range(2)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 5)), [x[k] <= caps[k] for k in range(2)])
    for caps[0].value, caps[1].value in [(0, 1), (1, 2), (2, 3), (np.inf, 4), (3, 1), (1, np.inf)]:
        solve(problem)
        assert x.value == close([min(cap.value, 5) for cap in caps])


def test_a_weight_that_changes_sign_is_refused():
    x, weight = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(weight * cp.abs(x - 1) + cp.square(x)))
    for weight.value in (1, 0.5, 0.2):
        assert solve(problem) == close(weight.value - weight.value**2 / 4)
    weight.value = -1
    with pytest.raises(cp.DCPError):
        problem.solve(method="fdrs")


def test_rounding_between_the_sides_of_an_equality_is_no_constraint():
    X, P = cp.Variable((3, 3), symmetric=True), cp.Parameter((3, 3))
    M, a, b = X + P, cp.Parameter(), cp.Parameter()
    limits = [M == M.T, X[0, 1] + a == X[1, 0] + b]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - 1) + 1), limits)
    for turn in range(1, 5):
        P.value = 1e9 * turn * np.eye(3) + 1e-8 * random(3, 3, seed=turn)
        a.value, b.value = 1e10 * turn * (0.1 + 0.2), 1e10 * turn * 0.3
        assert solve(problem) == close(1)


def test_a_small_difference_of_large_parameters_is_kept():
    x, now, start = cp.Variable(2), cp.Parameter(), cp.Parameter(value=2.0**31)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[0] == now - start, x[1] + start == now])
    for ticks in range(1, 5):
        now.value = start.value + ticks * 2.0**-16
        solve(problem)
        assert x.value * 2**16 == close([ticks, ticks], 1e-3)


def test_a_fault_in_a_template_is_caught_by_the_audit(monkeypatch):
    x, low = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x)), [x >= low])
    monkeypatch.setattr(filling.Filling, "_box", lambda self, shifts: self.fixed.term.function)
    for low.value in (1.0, 2.0, 3.0):
        assert solve(problem) == close(low.value**2)


def test_the_splitting_is_told_as_at_first():
    v = Leaves(0)
    cost = sum(COSTS[name](v) for name in ("tracking", "price", "weights"))
    problem, told = cp.Problem(cp.Minimize(cost), [LIMITS["rows"](v), cp.abs(v.all) <= 9]), set()
    for _ in range(3):
        v.change(1.0)
        solve(problem)
        table = str(problem.solver_stats.extra_stats.splitting).splitlines()
        told.add(tuple(table[:9]))  # the notes below have numbers in them
    assert len(told) == 1
    assert not Workspace.of(problem).reading._walked
