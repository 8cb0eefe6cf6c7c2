"""FDRS beside code written for one model only."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.optimize
import scipy.sparse as sp

from benchmarks.measuring import Run
from benchmarks.models import MODELS

Fit = Callable[[], list]


@dataclass(frozen=True)
class Duel:
    name: str
    library: str
    ours: Run
    seconds: float
    error: float  # of the specialist's objective, relative to ours


def _data(problem: cp.Problem, *shape: int):
    """The model's first constant of this shape; with no shape, its largest scalar."""
    values = [c.value for c in problem.constants() if c.shape == shape]
    return values[0] if shape else max(values)


def lasso(problem: cp.Problem) -> Fit:
    from skglm import Lasso

    A, b = _data(problem, 1000, 4000), _data(problem, 1000)
    model = Lasso(_data(problem) / 1000, fit_intercept=False, tol=1e-4)
    return lambda: [model.fit(A, b).coef_]


def group_lasso(problem: cp.Problem) -> Fit:
    from skglm import GroupLasso

    A, b = _data(problem, 800, 2000), _data(problem, 800)
    model = GroupLasso(10, _data(problem) / 800, fit_intercept=False, tol=1e-4)
    return lambda: [model.fit(A, b).coef_]


def logistic_l1(problem: cp.Problem) -> Fit:
    from sklearn.linear_model import LogisticRegression

    X, y = sp.csr_matrix(_data(problem, 32561, 123)), _data(problem, 32561)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    model = LogisticRegression(
        l1_ratio=1, C=0.1, solver="liblinear", intercept_scaling=100, tol=1e-4, random_state=0
    )
    return lambda: [model.fit(X, y).coef_.ravel(), np.ravel(model.intercept_)[0]]


def nnls(problem: cp.Problem) -> Fit:
    A, b = _data(problem, 3000, 1000), _data(problem, 3000)
    return lambda: [scipy.optimize.nnls(A, b)[0]]


def kernel_svm(problem: cp.Problem) -> Fit:
    from sklearn.svm import SVC

    y = _data(problem, 3000)
    kernel = _data(problem, 3000, 3000) * np.outer(y, y)

    def fit() -> list:
        machine, a = SVC(C=10, kernel="precomputed").fit(kernel, y), np.zeros(3000)
        a[machine.support_] = np.abs(machine.dual_coef_[0])
        return [a]

    return fit


LIBRARIES = {
    lasso: "skglm",
    group_lasso: "skglm",
    logistic_l1: "liblinear",
    nnls: "SciPy",
    kernel_svm: "libsvm",
}


def duel(specialist: Callable[[cp.Problem], Fit], ours: Run) -> Duel:
    problem = MODELS[specialist.__name__](np.random.default_rng(0), 1.0)
    fit = specialist(problem)
    fit()  # compiles
    start = time.perf_counter()
    values = fit()
    seconds = time.perf_counter() - start
    for variable, value in zip(problem.variables(), values, strict=True):
        variable.value = value
    error = abs(problem.objective.value / ours.value - 1)
    return Duel(specialist.__name__, LIBRARIES[specialist], ours, seconds, error)
