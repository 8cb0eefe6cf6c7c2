"""Models written once, for NumPy arrays and for Dask's."""

from dataclasses import dataclass, field

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest

import fdrs_model as fm

CLASSES = 3


@dataclass
class Sample:
    """Generated data. `chunk` is the height of Dask's blocks, or None for NumPy."""

    chunk: int | None = None
    rows: int = 600
    columns: int = 8
    convert: object = field(default=None)

    def __post_init__(self):
        n, p, rng = self.rows, self.columns, np.random.default_rng(0)
        self.matrix = rng.standard_normal((n, p)) * (rng.random((n, p)) < 0.7)
        signal = self.matrix @ (rng.standard_normal(p) * (np.arange(p) % 2))
        self.targets = signal + 1 + rng.standard_normal(n)
        self.classes = np.digitize(self.targets, [0, 2])
        self.other = rng.standard_normal((n, 2))
        self.X, self.X2 = self.operator(self.matrix), self.operator(self.other)
        self.y, self.signs = self.data(self.targets), self.data(np.sign(self.targets))
        self.bits, self.weights = self.data(self.targets > 0), self.data(rng.random(n))
        self.onehot = self.data(np.eye(CLASSES)[self.classes])
        self.w, self.v, self.u = cp.Variable(p, name="w"), cp.Variable(name="v"), cp.Variable(2)
        self.W, self.b = cp.Variable((p, CLASSES)), cp.Variable(CLASSES)
        self.fit, self.scores = self.X @ self.w + self.v, self.X @ self.W + self.b
        self.r, self.l1 = self.fit - self.y, cp.norm1(self.w)
        self.margins = cp.multiply(self.signs, self.fit)
        self.ridge = cp.sum_squares(self.W) + cp.sum_squares(self.b)

    def operator(self, matrix):
        if self.chunk is None:
            return matrix
        array = da.from_array(matrix, chunks=(self.chunk, -1))
        return fm.operator(self.convert(array) if self.convert else array)

    def data(self, values):
        return fm.data(1.0 * values if self.chunk is None else da.from_array(values, self.chunk))


def lasso(s):
    return cp.sum_squares(s.r) / (2 * s.rows) + 0.1 * s.l1


def logistic(s):
    return cp.sum(cp.logistic(-s.margins)) / s.rows + 0.02 * s.l1


def quantile(s):
    return cp.sum(cp.maximum(0.9 * s.r, -0.1 * s.r)) / s.rows + 0.01 * s.l1


def softmax(s):
    own = cp.sum(cp.multiply(s.onehot, s.scores))
    return cp.sum(cp.log_sum_exp(s.scores, axis=1)) - own + s.ridge


def problem_of(model, sample):
    objective, *constraints = made if isinstance(made := model(sample), tuple) else (made,)
    return cp.Problem(cp.Minimize(objective), constraints)


def assert_solved(problem, model, rtol=2e-5, **sizes):
    """The point is as good as the in-memory answer, and the value reported is its own."""
    reference = problem_of(model, Sample(**sizes))
    best = reference.solve(solver=cp.CLARABEL, canon_backend="SCIPY")
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(best, rel=rtol)
    for theirs, ours in zip(reference.variables(), problem.variables(), strict=True):
        np.testing.assert_allclose(ours.value, theirs.value, atol=2e-2)
        theirs.value = ours.value
    assert problem.value == pytest.approx(reference.objective.value, rel=1e-6)
    for theirs, ours in zip(reference.constraints, problem.constraints, strict=True):
        np.testing.assert_allclose(ours.dual_value, theirs.dual_value, rtol=1e-2, atol=1e-2)


def check(model, chunk=250, convert=None, options=None, **sizes):
    problem = problem_of(model, Sample(chunk, convert=convert, **sizes))
    problem.solve(method="fdrs", **options or {})
    assert_solved(problem, model, **sizes)
    return problem
