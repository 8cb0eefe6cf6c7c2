"""What is refused, what is never fetched, and what a new parameter value costs."""

import subprocess
import sys
import tracemalloc

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest

import fdrs_model as fm
from fdrs_model.cluster.passes.partition import counting
from tests.cluster.models import Sample, assert_solved, lasso, logistic, problem_of, quantile
from tests.support import needs_cvxpy

REFUSED = {
    "max": (lambda s: cp.max(s.r), "not a sum over the rows|addend of the objective"),
    "norm_inf": (lambda s: cp.norm_inf(s.r), "norm_inf"),
    "cumsum": (lambda s: cp.sum_squares(cp.cumsum(s.r)), "cumsum.* does not keep each row"),
    "slice": (lambda s: cp.norm1(s.r[:100]), "does not keep each row"),
    "row variable": (lambda s: cp.norm1(s.r + cp.Variable(600, name="e")), "variable e has"),
    "row constraint": (lambda s: (s.l1, s.margins >= 1), "has an entry for each row"),
    "loss in a constraint": (lambda s: (s.l1, cp.norm1(s.r) <= 9), "addend of the objective"),
    "domain": (lambda s: -cp.sum(cp.log(s.fit)), "constraint on each row"),
    "lowered": (lambda s: cp.sum(cp.exp(cp.abs(s.r))), "variables of its own"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_sum_over_rows_is_refused_by_name(name):
    model, reason = REFUSED[name]
    with pytest.raises(cp.SolverError, match=rf"operator\[600×8\].*rows on Dask: .*({reason})"):
        problem_of(model, Sample(300)).solve(method="fdrs")


@pytest.mark.parametrize(
    "model",
    [
        lambda s: -cp.sum_squares(s.r),
        lambda s: s.y @ cp.huber(s.r),
        lambda s: cp.norm1(s.X @ cp.square(s.w)),
        lambda s: cp.norm1(cp.multiply(s.fit, s.fit)),
    ],
)
def test_what_is_not_convex_is_refused(model):
    with pytest.raises(cp.DCPError, match="operator"):
        problem_of(model, Sample(300)).solve(method="fdrs")


def test_bad_arrays_are_refused_at_once():
    matrix = da.ones((10, 3), chunks=5)
    with pytest.raises(ValueError, match="unknown chunk sizes.*compute_chunk_sizes"):
        fm.operator(matrix[matrix[:, 0] > 0])
    with pytest.raises(ValueError, match="unknown chunk sizes"):
        fm.data(matrix[:, 0][matrix[:, 0] > 0])
    with pytest.raises(ValueError, match="2-D"):
        fm.operator(matrix[:, 0])
    with pytest.raises(ValueError, match="real numbers"):
        fm.operator(1j * matrix)
    with pytest.raises(ValueError, match=r"operator\[10×3\] cannot multiply .* \(4,\)"):
        fm.operator(matrix) @ cp.Variable(4)
    with pytest.raises(ValueError, match=r"\(10,\).*\(9,\)"):
        fm.operator(matrix) @ cp.Variable(3) - fm.data(da.ones(9))
    with pytest.raises(ValueError, match="cannot be transposed"):
        _ = fm.operator(matrix).T


def test_a_chunk_of_another_shape_than_declared():
    s = Sample(300, convert=lambda array: array.map_blocks(lambda c: c[1:], meta=array._meta))
    with pytest.raises(ValueError, match=r"has shape \(299, 8\), .* declares \(300, 8\)"):
        problem_of(lasso, s).solve(method="fdrs")


@pytest.mark.parametrize("bad, named", [(np.nan, "NaN"), (np.inf, "an infinite value")])
@pytest.mark.parametrize("on_dask", [True, False])
def test_bad_targets_are_named(bad, named, on_dask):
    s = Sample(300)
    s.targets[400] = bad
    residual = s.fit - (s.data(s.targets) if on_dask else s.targets)
    with pytest.raises(ValueError, match=f"{named}.* in rows 300 to 599"):
        cp.Problem(cp.Minimize(cp.sum(cp.huber(residual)))).solve(method="fdrs")


def test_other_solvers_and_plain_say_why_not():
    with pytest.raises(cp.SolverError, match='method="fdrs"'):
        problem_of(lasso, Sample(300)).solve(solver=cp.CLARABEL)
    with pytest.raises(ValueError, match="plain=True"):
        problem_of(quantile, Sample(300)).solve(method="fdrs", plain=True)


def test_stating_and_printing_a_model_computes_nothing():
    needs_cvxpy("1.9.3", "a sum allocates an array of its argument's shape")

    def refuse(*args, **keywords):
        raise AssertionError("a chunk was computed")

    rows, w, v = 10**11, cp.Variable(5), cp.Variable()
    with dask.config.set(scheduler=refuse):
        X, y = fm.operator(da.ones((rows, 5), chunks=10**9)), fm.data(da.ones(rows, chunks=10**9))
        loss = cp.mean(cp.pos(1 - cp.multiply(y, X @ w + v))) + cp.sum_squares(X @ w - y)
        problem = cp.Problem(cp.Minimize(loss))
        assert problem.is_dcp() and "operator[" in str(problem) and repr(problem)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("loss", [cp.square, cp.logistic])
def test_the_local_scheduler_streams(loss):
    rows, w, v = 1_000_000, cp.Variable(2), cp.Variable()
    X = da.random.default_rng(0).standard_normal((rows, 2), chunks=(10_000, 2))
    residual = 1 - (fm.operator(X) @ w + v - fm.data(X[:, 0]))
    problem = cp.Problem(cp.Minimize(cp.mean(loss(residual)) + cp.abs(v)))
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="sync"):
            problem.solve(method="fdrs", max_iters=1)
        assert tracemalloc.get_traced_memory()[1] < 8 * rows  # not even one vector of the rows
    finally:
        tracemalloc.stop()


def test_a_penalty_path_of_least_squares_needs_no_further_pass():
    s, weight = Sample(300), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(0.5 * (cp.sum_squares(s.r) / s.rows + weight * s.l1)))
    with counting() as traffic:
        for weight.value in (1.0, 0.5, 0.2):
            problem.solve(method="fdrs")
    assert traffic.passes == 1
    assert_solved(problem, lasso)


def test_parameters_inside_a_loss_are_read_again():
    s = Sample(300)
    targets, width = cp.Parameter(s.rows, value=-s.targets), cp.Parameter(nonneg=True, value=3.0)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(s.fit - targets, width))))
    problem.solve(method="fdrs")
    targets.value = s.targets
    problem.solve(method="fdrs")
    assert_solved(problem, lambda s: cp.sum(cp.huber(s.r, 3.0)))
    width.value = 0.5
    problem.solve(method="fdrs")
    assert_solved(problem, lambda s: cp.sum(cp.huber(s.r, 0.5)))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("model", [logistic, quantile])
def test_a_stopped_solve_continues(model):
    problem = problem_of(model, Sample(600))
    problem.solve(method="fdrs", max_iters=4)
    problem.solve(method="fdrs")
    assert_solved(problem, model)


def test_dask_is_imported_only_when_used():
    code = "import sys, fdrs_model; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_compare_judges_an_answer_without_fetching_rows():
    rng, w = np.random.default_rng(0), cp.Variable(3)
    X, y = rng.standard_normal((200, 3)), rng.standard_normal(200)
    misfit = fm.operator(da.from_array(X, chunks=(50, 3))) @ w - fm.data(da.from_array(y, 50))
    table = fm.compare(cp.Problem(cp.Minimize(cp.sum_squares(misfit))), solvers=["FDRS"])
    assert f"{np.linalg.lstsq(X, y)[1][0]:.7g}" in str(table)


def test_a_column_against_a_vector_is_named():
    X, y = fm.operator(da.ones((20, 3), chunks=10)), da.ones((20, 1), chunks=10)
    fit = X @ cp.Variable(3)
    for loss in (
        cp.sum_squares(fit - fm.data(y)),
        cp.norm1(fm.data(y) - fit),
        cp.sum(cp.logistic(-cp.multiply(fm.data(y), fit))),
    ):
        with pytest.raises(cp.SolverError, match=r"shape \(20, 1\).*ravel"):
            cp.Problem(cp.Minimize(loss)).solve(method="fdrs")
    columns = cp.Problem(cp.Minimize(cp.sum_squares(X @ cp.Variable((3, 1)) - fm.data(y))))
    assert columns.solve(method="fdrs") == pytest.approx(0, abs=1e-8)
