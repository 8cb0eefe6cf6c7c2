"""FDRS beside code written for one model only."""

import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.optimize
import scipy.sparse as sp

from benchmarks.measuring import measure
from benchmarks.model import Model
from benchmarks.options import Options
from benchmarks.registry import Groups, members
from benchmarks.tables import Table

Fit = Callable[[], list]  # returns a value for each of the problem's variables


def _data(problem: cp.Problem) -> tuple:
    """The model's first matrix, and its first vector with an entry for each row."""
    values = [constant.value for constant in problem.constants()]
    matrix = next(value for value in values if np.ndim(value) == 2)
    return matrix, next(value for value in values if np.shape(value) == matrix.shape[:1])


def _weight(problem: cp.Problem) -> float:
    return max(constant.value for constant in problem.constants() if constant.shape == ())


def lasso(problem: cp.Problem) -> Fit:
    from skglm import Lasso

    A, b = _data(problem)
    model = Lasso(_weight(problem) / b.size, fit_intercept=False, tol=1e-4)
    return lambda: [model.fit(A, b).coef_]


def group_lasso(problem: cp.Problem) -> Fit:
    from skglm import GroupLasso

    A, b = _data(problem)
    model = GroupLasso(10, _weight(problem) / b.size, fit_intercept=False, tol=1e-4)
    return lambda: [model.fit(A, b).coef_]


def logistic_l1(problem: cp.Problem) -> Fit:
    from sklearn.linear_model import LogisticRegression

    X, y = _data(problem)
    X = sp.csr_matrix(X)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    model = LogisticRegression(
        l1_ratio=1, C=0.1, solver="liblinear", intercept_scaling=100, tol=1e-4, random_state=0
    )
    return lambda: [model.fit(X, y).coef_.ravel(), np.ravel(model.intercept_)[0]]


def nnls(problem: cp.Problem) -> Fit:
    A, b = _data(problem)
    return lambda: [scipy.optimize.nnls(A, b)[0]]


def kernel_svm(problem: cp.Problem) -> Fit:
    from sklearn.svm import SVC

    Q, y = _data(problem)
    kernel = Q * np.outer(y, y)

    def fit() -> list:
        machine, a = SVC(C=10, kernel="precomputed").fit(kernel, y), np.zeros(y.size)
        a[machine.support_] = np.abs(machine.dual_coef_[0])
        return [a]

    return fit


# For a model's name: whose code it is, and what prepares its fit.
SPECIALISTS = {
    "lasso": ("skglm", lasso),
    "group_lasso": ("skglm", group_lasso),
    "logistic_l1": ("liblinear", logistic_l1),
    "nnls": ("SciPy", nnls),
    "kernel_svm": ("libsvm", kernel_svm),
}


def _timed(problem: cp.Problem, fit: Fit) -> tuple[float, float]:
    """The specialist's seconds, and the objective at its answer."""
    fit()  # compiles
    start = time.perf_counter()
    values = fit()
    seconds = time.perf_counter() - start
    for variable, value in zip(problem.variables(), values, strict=True):
        variable.value = value
    return seconds, problem.objective.value


def takes(model: Model) -> bool:
    return model.name in SPECIALISTS


def run(groups: Groups, options: Options) -> None:
    # All of ours come first: a process forked after a specialist has started its threads may hang.
    runs = {model: measure(model, "FDRS", options.size) for model in members(groups)}
    table = Table("model", "FDRS s", "specialist", "its s", "its objective error", "speed-up")
    ratios = []
    for model, ours in runs.items():
        library, prepare = SPECIALISTS[model.name]
        problem = model.build(np.random.default_rng(0), options.size)
        seconds, value = _timed(problem, prepare(problem))
        ratios.append(seconds / ours.seconds)
        error = f"{abs(value / ours.value - 1):.0e}"
        table.row(model.name, ours.seconds, library, seconds, error, ratios[-1])
    table.geometric_mean("speed-up", ratios)
