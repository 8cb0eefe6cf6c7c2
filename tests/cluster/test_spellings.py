"""Each way of writing a loss, on Dask's local scheduler, against the in-memory answer."""

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import fdrs_model as fm
from fdrs_model.cluster.passes.partition import counting
from fdrs_model.cluster.reading import sums
from tests.cluster.models import Sample, check, lasso, logistic, quantile, softmax


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


ONE_PASS = {
    "lasso": lasso,
    "norm squared": lambda s: cp.norm(s.r) ** 2 + s.l1,
    "norm": lambda s: cp.norm(s.r),
    "square-root lasso": lambda s: cp.norm(s.r) + 2 * s.l1,
    "mean square": lambda s: cp.mean(cp.square(s.r)),
    "weighted squares": lambda s: s.weights @ s.r**2,
    "NumPy targets": lambda s: cp.sum_squares(s.targets - s.fit),
    "two matrices": lambda s: cp.sum_squares(s.r + s.X2 @ s.u),
    "NumPy columns": lambda s: cp.sum_squares(s.r + s.other @ s.u),
    "many targets": lambda s: cp.norm(s.scores - s.onehot, "fro") ** 2,
    "constrained": lambda s: (cp.sum_squares(s.r), s.w >= 0, cp.sum(s.w) == 1),
    "norm in a constraint": lambda s: (s.l1, cp.norm(s.r) <= 30),
    "squares in a constraint": lambda s: (s.l1, cp.sum_squares(s.r) / s.rows <= 2),
    "nested": lambda s: 0.5 * (cp.sum_squares(s.r) + 3 * (s.l1 + 1)),
    "variable scale": lambda s: cp.quad_over_lin(s.r, s.u[0]) + s.u[0] + cp.square(s.u[1]),
}
ITERATED = {
    "logistic": logistic,
    "logistic of bits": lambda s: cp.sum(cp.logistic(s.fit)) - s.bits @ s.fit + s.l1,
    "y @ X @ w": lambda s: cp.sum(cp.logistic(s.X @ s.w)) - s.bits @ s.X @ s.w,
    "NumPy labels": lambda s: cp.mean(cp.logistic(-cp.multiply(np.sign(s.targets), s.fit))),
    "weighted mean": lambda s: s.weights @ cp.logistic(-s.margins) / cp.sum(s.weights),
    "zero weights": lambda s: cp.sum(cp.multiply(np.arange(s.rows) > 300, cp.huber(s.r))),
    "huber": lambda s: cp.sum(cp.huber(s.r, 0.5)) + s.l1,
    "squared hinge": lambda s: cp.sum_squares(cp.pos(1 - s.margins)) + s.l1,
    "softmax": softmax,
    "softmax by index": lambda s: (
        cp.sum(cp.log_sum_exp(s.scores, axis=1) - s.scores[np.arange(s.rows), s.classes]) + s.ridge
    ),
    "scalar product": lambda s: (
        cp.sum(cp.log_sum_exp(s.scores, axis=1)) - cp.scalar_product(s.onehot, s.scores) + s.ridge
    ),
    "affine coefficients": lambda s: cp.sum(cp.huber(s.X @ (cp.cumsum(s.w) + 1) - s.y)),
    "known product": lambda s: cp.sum(cp.huber(s.r + s.X2 @ np.ones(2))),
    "mean in a constraint": lambda s: (logistic(s), cp.mean(s.fit) == 0),
    "quantile": quantile,
    "scalene": lambda s: cp.sum(cp.scalene(s.r, 0.3, 0.7)),
    "hinge": lambda s: cp.sum(cp.pos(1 - s.margins)) + cp.sum_squares(s.w),
    "norm1": lambda s: (cp.norm1(s.r), s.w >= 0),
    "dead zone": lambda s: cp.sum(cp.pos(cp.abs(s.r) - 0.5)) + cp.sum_squares(s.w),
    "poisson": lambda s: cp.sum(cp.exp(s.fit) - cp.multiply(s.bits, s.fit)),
    "row norms": lambda s: cp.sum(cp.norm(s.scores - s.onehot, 2, axis=1)),
    "smooth and not": lambda s: logistic(s) + cp.mean(cp.abs(s.r)),
    "two heights": lambda s: (
        cp.sum(cp.huber(s.r)) + cp.sum(cp.logistic(s.operator(s.matrix[:101]) @ s.w))
    ),
    "marked": lambda s: fm.prox(cp.sum(cp.huber(s.r))) + s.l1,
}


@pytest.mark.parametrize("name", ONE_PASS)
def test_least_squares_takes_one_pass(name):
    with counting() as traffic:
        check(ONE_PASS[name])
    assert traffic.passes == 1


@pytest.mark.parametrize("name", ITERATED)
def test_loss_matches_the_in_memory_answer(name):
    with counting() as traffic:
        iterations = check(ITERATED[name], chunk=350).solver_stats.num_iters
    kinds = 2 if name == "smooth and not" else 1
    assert traffic.passes <= kinds * (1.5 * iterations + 6)
    assert iterations <= 600


@pytest.mark.parametrize("model", [lasso, logistic, quantile, softmax])
def test_many_columns_need_no_gram_matrix(model, monkeypatch):
    monkeypatch.setattr(sums, "FEW", 4)
    with counting() as traffic:
        check(model, chunk=600)
    assert traffic.received / traffic.passes < 8 * 100


@pytest.mark.parametrize("model", [lasso, logistic, quantile, softmax])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.coo_matrix])
def test_sparse_blocks(model, kind):
    check(model, chunk=400, convert=lambda array: array.map_blocks(kind))


@pytest.mark.parametrize(
    "chunks", [(200, 3), (600, 1), ((1, 0, 299, 300), 8)], ids=["tiles", "columns", "ragged"]
)
@pytest.mark.parametrize("model", [lasso, logistic])
def test_other_chunkings_are_rechunked(model, chunks):
    def convert(array):
        return array.rechunk(chunks) if array.shape[1] == 8 else array

    check(model, chunk=170, convert=convert)


def test_rows_near_a_kink_prove_a_quantile_fit_long_before_its_duals_settle():
    assert check(quantile, chunk=2500, rows=5000, columns=20).solver_stats.num_iters <= 300


def test_a_likelihood_is_maximized():
    s = Sample(300)
    problem = cp.Problem(cp.Maximize(-logistic(s)))
    assert problem.solve(method="fdrs") == pytest.approx(-check(logistic).value, rel=1e-5)


def test_the_plain_iteration_takes_a_smooth_loss():
    check(logistic, chunk=600, options={"plain": True})


def test_a_close_fit_far_from_zero_keeps_its_digits():
    s = Sample(250)
    targets = 1e7 + s.targets
    design = np.column_stack([s.matrix, np.ones(s.rows)])
    least = np.linalg.lstsq(design, s.targets)[1][0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(s.fit - s.data(targets))))
    assert problem.solve(method="fdrs") == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("model", [lasso, logistic, quantile])
def test_repeated_zero_and_badly_scaled_columns(model):
    values = []
    for chunk in (None, 300):
        s = Sample(chunk)
        matrix = s.matrix * np.logspace(-3, 3, 8)
        matrix[:, 0], matrix[:, 2] = 0, matrix[:, 3]
        s.fit = s.operator(matrix) @ s.w + s.v
        s.r, s.margins = s.fit - s.y, cp.multiply(s.signs, s.fit)
        problem = cp.Problem(cp.Minimize(model(s)))
        values.append(problem.solve(method="fdrs") if chunk else problem.solve(cp.CLARABEL))
    assert values[1] == pytest.approx(values[0], rel=2e-5)


def test_infeasible_and_unbounded_models_are_reported():
    s = Sample(600)
    infeasible = cp.Problem(cp.Minimize(quantile(s)), [cp.sum(s.w) <= -1, s.w >= 0])
    unbounded = cp.Problem(cp.Minimize(cp.mean(cp.abs(s.r)) - 2 * s.v))
    for problem, status in ((infeasible, cp.INFEASIBLE), (unbounded, cp.UNBOUNDED)):
        problem.solve(method="fdrs", max_iters=2000)
        assert problem.status == status


def test_the_splitting_says_where_the_rows_are():
    s = Sample(300)
    text = str(fm.split(cp.Problem(cp.Minimize(logistic(s) + quantile(s)))))
    assert "rows on Dask" in text


@pytest.mark.parametrize("atom", [cp.norm1, cp.norm_inf, cp.sum_squares])
def test_a_reduction_along_each_row_keeps_its_dimensions(atom):
    rng = np.random.default_rng(0)
    X, Y, weights = rng.normal(size=(9, 3)), rng.normal(size=(9, 2)), rng.uniform(1, 2, (9, 1))

    def fit(features):
        W = cp.Variable((3, 2))
        misses = atom(features @ W - Y, axis=1, keepdims=True)
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, misses)) + cp.sum_squares(W)))

    ours = fit(fm.operator(da.from_array(X, chunks=(3, 3)))).solve(method="fdrs")
    assert ours == pytest.approx(fit(X).solve(solver="CLARABEL"), rel=1e-4)
