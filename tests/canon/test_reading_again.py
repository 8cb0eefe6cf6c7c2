"""A problem whose parameters change must read as a fresh one does, and keep what did not change."""

import gc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.canon.affine.walk import Reader
from fdrs_model.canon.expressions.evaluation import Evaluator, flat
from fdrs_model.canon.problem import Reading
from fdrs_model.solving.workspace import Workspace

C = np.arange(12.0).reshape(3, 4) - 5
CELLS = (np.array([0, 1, 2, 2]), np.array([3, 0, 1, 2]))


class Leaves:
    def __init__(self):
        self.x, self.X, self.t = cp.Variable(4), cp.Variable((4, 3)), cp.Variable()
        self.S = cp.Variable((3, 3), symmetric=True)
        self.a, self.p, self.q = cp.Parameter(), cp.Parameter(4), cp.Parameter(3)
        self.P, self.G = cp.Parameter((3, 4)), cp.Parameter((3, 4), sparsity=CELLS)
        self.w = cp.Parameter(nonneg=True)
        self.rng = np.random.default_rng(0)
        self.change(1.0)

    def change(self, share=0.6):
        """New values, some of them zero, for about this share of the parameters."""
        rng = self.rng
        for leaf in (self.a, self.p, self.q, self.P, self.w):
            if rng.random() < share:
                value = rng.normal(size=leaf.shape) * (rng.random(leaf.shape) < 0.8)
                leaf.value = abs(value) if leaf is self.w else value
        if rng.random() < share:
            self.G.value_sparse = sp.coo_array((rng.normal(size=4), CELLS), (3, 4))


COMPILED = {
    "offset": lambda v: C @ v.x - v.q + 2 * v.a,
    "inner product": lambda v: v.p @ (v.x[::-1] - 1) + v.a + v.t,
    "matrix on the left": lambda v: v.P @ (v.X + 2) - v.S,
    "matrix on the right": lambda v: v.X @ v.P + (v.x @ v.P.T)[0],
    "entrywise": lambda v: cp.sum(cp.multiply(v.P.T, v.X), axis=1) - v.p,
    "broadcast": lambda v: cp.multiply(v.q[None, :], v.X) + v.a * v.t,
    "scaled": lambda v: -v.a * v.x,
    "cancelling": lambda v: v.a * v.x - v.x * v.a + v.t,
    "sparsity": lambda v: cp.transpose(v.G).T @ v.x + v.G[:, 1] + (v.G @ v.X)[:, 0],
    "functions of parameters": lambda v: cp.exp(v.a) * v.x + v.P.T @ v.q,
    "under constants": lambda v: cp.cumsum(C @ cp.multiply(v.p, v.x) / 3),
    "multiples": lambda v: C @ v.x - C @ (2 * v.p + 1) + cp.multiply(v.q, C[:, 1]) + v.p @ C.T,
    "multiples as factors": lambda v: cp.multiply(2 * v.p + v.a, v.x) + (3 * v.a - 1),
    "stacked": lambda v: cp.hstack([v.p, v.x, v.q @ v.S]),
}
WALKED = {
    "two factors": lambda v: v.a * (v.P @ v.x),
    "factor and offset": lambda v: v.P @ (v.x - v.p),
    "divisor": lambda v: v.x / (1 + v.w),
    "kron": lambda v: cp.kron(v.P, v.X),
    "convolution": lambda v: cp.convolve(v.q, v.x),
}


@pytest.mark.parametrize("name", [*COMPILED, *WALKED])
def test_rows_follow_their_parameters(name):
    v = Leaves()
    rows = (COMPILED | WALKED)[name](v)
    reading = Reading(cp.Problem(cp.Minimize(0), [rows <= 0]))
    for _ in range(12):
        model = reading.model()
        (term,), x = model.terms, v.rng.normal(size=model.size)
        expected = flat(Evaluator(reading.point(x)).value(rows))
        np.testing.assert_allclose(term.argument(x) - term.function.upper, expected, atol=1e-11)
        v.change()


@pytest.mark.parametrize("name", COMPILED)
def test_the_third_reading_walks_no_tree(name, monkeypatch):
    v = Leaves()
    reading = Reading(cp.Problem(cp.Minimize(0), [COMPILED[name](v) <= 0]))
    for _ in range(2):
        before = reading.model()
        v.change(1.0)
        v.a.value = v.rng.normal()
    monkeypatch.delattr(Reader, "_read")
    assert reading.model() is not before


def test_a_map_stays_while_only_its_offset_changes():
    v = Leaves()
    reading = Reading(cp.Problem(cp.Minimize(0), [v.P @ v.x <= v.q]))
    for _ in range(3):
        v.P.value = v.rng.normal(size=(3, 4))
        linear = reading.model().terms[0].map
        for _ in range(3):
            v.q.value = v.rng.normal(size=3)
            assert reading.model().terms[0].map is linear


def test_a_new_weight_leaves_a_constant_matrix_alone():
    v, x = Leaves(), cp.Variable(60)
    fit = cp.sum_squares(v.rng.normal(size=(60, 60)) @ cp.multiply(np.arange(60), x) - v.a)
    reading = Reading(cp.Problem(cp.Minimize(fit)))
    linear = reading.model().terms[0].map
    for v.a.value in (1.0, 2.0, 3.0):
        assert reading.model().terms[0].map is linear


def test_bad_values_are_refused_after_compiling():
    v = Leaves()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(v.x)), [v.p @ v.x >= 1])
    for v.p.value in np.eye(4):
        problem.solve(method="fdrs")
    v.p.value = np.array([1, np.inf, 0, 0])
    with pytest.raises(ValueError, match="infinite"):
        problem.solve(method="fdrs")
    v.p.value = np.ones(4)
    assert problem.solve(method="fdrs") == pytest.approx(0.25, rel=1e-4)


def _shared_atom(v):
    length = cp.norm(v.x - v.p, 3)
    return length + v.w * cp.square(length), [length + cp.abs(v.t) <= 3 + v.w]


def _borrowed_atom(v):
    length = cp.norm(v.x - 1, 3)
    return v.w * cp.exp(length), [length + cp.abs(v.t) <= 1, length + cp.square(v.t - v.a) <= 20]


LOWERED = {
    "own cones": lambda v: (
        cp.norm(v.P @ v.x - v.q, 3),
        [cp.norm(v.x - v.p) + cp.abs(v.t) <= 1 + v.w, cp.norm(v.x, 4) + v.t**2 <= 9],
    ),
    "columns come and go": lambda v: (
        v.w * cp.exp(cp.norm(v.x - 1)) + cp.norm(v.x + v.p, 3),
        [cp.abs(v.x) + cp.square(v.x) <= 1 + v.w],
    ),
    "shared atom": _shared_atom,
    "borrowed atom": _borrowed_atom,
    "bounds and kinks": lambda v: (
        v.w * cp.norm1(v.x) + v.p @ v.x,
        [v.x >= -1, v.x <= v.w, C @ v.x <= 1 + v.w, C @ v.x >= -1, v.P @ v.x <= 1],
    ),
}


@pytest.mark.parametrize("name", LOWERED)
def test_solves_agree_with_fresh_problems(name):
    v = Leaves()
    cost, constraints = LOWERED[name](v)
    problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(v.x) + 1), constraints)
    for turn in range(8):
        v.w.value = 0.0 if turn in (0, 4) else v.w.value
        value = problem.solve(method="fdrs")
        assert problem.status == cp.OPTIMAL
        expected = cp.Problem(problem.objective, constraints).solve("CLARABEL", ignore_dpp=True)
        assert value == pytest.approx(expected, rel=1e-3, abs=1e-4)
        v.change()


def test_an_item_with_its_own_variables_is_read_alone():
    v = Leaves()
    fixed = cp.norm(v.x, 4) + v.t**2 <= 9
    reading = Reading(cp.Problem(cp.Minimize(cp.norm(v.x - v.p, 3)), [fixed]))
    size, fragment = reading.model().size, reading.constraints[0].fragment
    v.change(1.0)
    assert reading.model().size == size
    assert reading.constraints[0].fragment is fragment


def test_merged_bounds_outlast_a_new_cost():
    v = Leaves()
    problem = cp.Problem(cp.Minimize(v.p @ v.x), [v.x >= 0, v.x <= 1, C @ v.x <= 1, C @ v.x >= -1])
    workspace, programs = Workspace.of(problem), []
    for v.p.value in np.eye(4)[:2]:
        programs.append(workspace.simplified(workspace.reading.model(), False).program)
    assert programs[0] is not programs[1]
    assert programs[0].proximal == programs[1].proximal


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_solving_again_leaves_nothing_behind():
    v, y, big = Leaves(), cp.Variable(60), cp.Parameter((60, 60))
    cost = v.w * (v.x @ (C.T @ C) @ v.x) + cp.norm(v.x - v.p, 3) + cp.sum_squares(big @ y - 1)
    problem = cp.Problem(cp.Minimize(cost), [v.P @ v.x <= 1 + v.w, v.G @ v.x <= 1, y >= v.a])

    def objects_after(solves):
        for _ in range(solves):
            v.change(1.0)
            v.w.value, big.value = 1 + v.rng.random(), v.rng.normal(size=(60, 60))
            problem.solve(method="fdrs", max_iters=2)
        gc.collect()
        return len(gc.get_objects())

    before = objects_after(20)
    assert objects_after(200) - before < 100
