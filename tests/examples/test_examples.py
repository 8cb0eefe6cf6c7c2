"""Each example runs at a small size, draws its picture, and agrees with an independent answer."""

import inspect
import itertools
import runpy
from pathlib import Path

import cvxpy as cp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.optimize

import fdrs_model as fm

matplotlib.use("Agg")
ROOT = Path(__file__).parents[2]
SIZES = {
    "kernel_svm": 80,
    "lasso_path": 80,
    "portfolio": 60,
    "sparse_portfolio": 9,
    "deblurring": 16,
    "controller": 2,
    "custom_atom": 300,
    "trend_filter": 200,
    "robust_pca": 12,
}
COMPARED = "kernel_svm"  # each comparison starts an interpreter, so one example stands for all


def probit_optimum(problem):
    """With w as the difference of two nonnegative vectors, the problem is smooth."""
    w, (loss, penalty) = problem.var_dict["w"], problem.objective.expr.args
    weight = penalty.args[0].value

    def cost(parts):
        w.value = parts[: w.size] - parts[w.size :]
        gradient = loss.grad[w].toarray().ravel()
        return loss.value + weight * parts.sum(), np.r_[gradient, -gradient] + weight

    start, bounds = np.zeros(2 * w.size), [(0, None)] * (2 * w.size)
    return scipy.optimize.minimize(cost, start, jac=True, bounds=bounds, tol=1e-10).fun


def best_choice(problem):
    w, values = problem.var_dict["w"], []
    held = cp.Parameter(w.size)
    fixed = cp.Problem(problem.objective, [cp.sum(w) == 1, w >= 0.03 * held, w <= 0.4 * held])
    for held.value in map(np.array, itertools.product([0, 1], repeat=w.size)):
        values += [fixed.solve(cp.CLARABEL)] if 3 <= held.value.sum() <= 8 else []
    return max(values)


@pytest.mark.filterwarnings("error:Solution may be inaccurate")
@pytest.mark.parametrize("name", SIZES)
def test_example(name, tmp_path, monkeypatch, capsys):
    if name != COMPARED:
        signature = inspect.signature(fm.compare)
        monkeypatch.setattr(fm, "compare", lambda *args, **named: signature.bind(*args, **named))
    main = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]
    problem = main(SIZES[name], tmp_path / "picture.png")
    plt.close("all")
    assert (tmp_path / "picture.png").stat().st_size
    assert name != COMPARED or capsys.readouterr().out.count("optimal") == 2

    value = problem.solve(method="fdrs")
    references = {"custom_atom": probit_optimum, "sparse_portfolio": best_choice}
    expected = references.get(name, lambda problem: problem.solve(cp.CLARABEL))(problem)
    assert value == pytest.approx(expected, rel=1e-4, abs=1e-7)


def test_the_docs_show_each_example_as_it_is():
    page = (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    assert set(runpy.run_path(str(ROOT / "docs" / "build_examples.py"))["EXAMPLES"]) == set(SIZES)
    for name in SIZES:
        model = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["model"]
        assert inspect.getsource(model) in page, "run python docs/build_examples.py"
        assert (ROOT / "docs" / "images" / f"{name}.png").is_file()


def test_the_photograph_gets_sharper(tmp_path, capsys):
    main = runpy.run_path(str(ROOT / "examples" / "restore_photograph.py"))["main"]
    before, after = main(64, tmp_path / "picture.png")
    plt.close("all")
    assert after > before + 2 and (tmp_path / "picture.png").stat().st_size
    assert "a periodic convolution on 64 × 64" in capsys.readouterr().out
