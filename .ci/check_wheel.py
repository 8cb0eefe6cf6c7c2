"""Fail unless fdrs-model is installed outside the checkout, and solves in its compiled core.

The build treats the core as optional, so this is what keeps a wheel without one from passing.
"""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

import fdrs_model as fm
from fdrs_model import core

CHECKOUT = Path(__file__).resolve().parents[1]


def check_the_files() -> None:
    assert core.native is not None, f"The wheel has no working core. {core.absence}"
    for module in (fm, core.native):
        assert CHECKOUT / "fdrs_model" not in Path(module.__file__).resolve().parents, module
    installed = Path(fm.__file__).parent
    for source in (CHECKOUT / "fdrs_model").rglob("*.py"):
        assert (installed / source.relative_to(CHECKOUT / "fdrs_model")).exists(), source


def solve_in_the_core(problem: cp.Problem) -> None:
    called = set()

    def note(frame: object, event: str, function: object) -> None:
        if event == "c_call":
            called.add(getattr(function, "__module__", None))

    sys.setprofile(note)
    try:
        problem.solve(method="fdrs")
    finally:
        sys.setprofile(None)
    assert problem.status == cp.OPTIMAL, problem.status
    assert core.NAME in called, "The solve did not use the core."


def check_the_answers() -> None:
    """Against closed forms: a linear program, a cone that needs LAPACK, and a search."""
    x = cp.Variable(2, nonneg=True)
    rows = np.array([[1, 2], [3, 1]]) @ x <= np.array([4, 6])
    solve_in_the_core(cp.Problem(cp.Maximize(cp.sum(x)), [rows]))
    np.testing.assert_allclose([x.value, rows.dual_value], [[1.6, 1.2], [0.4, 0.2]], atol=1e-4)

    X, C = cp.Variable((4, 4), PSD=True), np.cos(np.outer(range(4), range(4)))
    solve_in_the_core(problem := cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1]))
    np.testing.assert_allclose(problem.value, np.linalg.eigvalsh(C)[0], atol=1e-4)

    k = cp.Variable(3, integer=True)
    distance = cp.sum_squares(k - np.array([0.4, 1.7, 2.6]))
    solve_in_the_core(cp.Problem(cp.Minimize(distance), [cp.sum(k) <= 4]))
    np.testing.assert_array_equal(k.value, [0, 2, 2])


if __name__ == "__main__":
    check_the_files()
    check_the_answers()
    print(f"The wheel solves with its core, {core.native.__file__}")
