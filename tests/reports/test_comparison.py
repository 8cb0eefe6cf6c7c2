"""fm.compare. Each call starts an interpreter, so a test asks several things of one."""

import os
import subprocess
import sys
import threading
import time

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import fdrs_model as fm
from fdrs_model.canon.answers.any_solver import Judged, judge
from fdrs_model.reports import comparison as comparing
from fdrs_model.reports.worker import Attempt

matplotlib.use("Agg")
RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)


def fit(matrix=A):
    x = cp.Variable(6, name="x")
    return cp.Problem(cp.Maximize(-cp.norm(matrix @ x - B) - cp.norm1(x)), [cp.sum(x) == 1])


def rows(comparison):
    return {record["solver"]: record for record in comparison.records()}


def test_every_solver_that_takes_it_is_judged_and_the_problem_is_untouched(capfd):
    problem = fit()
    value, x = problem.solve(cp.CLARABEL), problem.var_dict["x"]
    before = x.value, problem.constraints[0].dual_value, problem.solver_stats
    cold = fit()
    cold.solve(method="fdrs")
    comparison = fm.compare(problem, options={"scs": {"verbose": True}})
    found = rows(comparison)
    assert {"FDRS", "CLARABEL", "SCS"} <= set(found) and "OSQP" in comparison.left_out
    for record in found.values():
        assert record["status"] == cp.OPTIMAL and record["seconds"] > 0 and record["feasible"]
        assert record["objective"] == pytest.approx(value, rel=1e-3) and record["distance"] < 1e-3
    assert found["FDRS"]["iterations"] == cold.solver_stats.num_iters
    after = x.value, problem.constraints[0].dual_value, problem.solver_stats
    assert all(a is b for a, b in zip(before, after, strict=True)) and problem.value == value
    assert capfd.readouterr() == ("", "")
    assert "CLARABEL  optimal" in repr(comparison) and "<table>" in comparison._repr_html_()
    figure = comparison.plot()
    assert [bar.get_width() for bar in figure.axes[0].patches] == [
        record["seconds"] for record in found.values()
    ]
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize("status", ["crashed", "time limit"])
def test_it_survives_a_solver_and_leaves_no_process(status, tmp_path):
    def misbehave(check):
        (tmp_path / "pid").write_text(str(os.getpid()))
        os._exit(3) if status == "crashed" else time.sleep(600)

    options = {"FDRS": {"callback": misbehave}, "SCS": {"no_such_setting": 1}}
    limit = 60 if status == "crashed" else 1.5
    comparison = fm.compare(fit(), ["SCS", "OSQP", "CLARABEL"], options=options, time_limit=limit)
    statuses = [record["status"] for record in comparison.records()]
    assert statuses == [status, "failed", "unsupported", cp.OPTIMAL]
    matplotlib.pyplot.close(comparison.plot())
    if sys.platform != "win32":
        with pytest.raises(ProcessLookupError):
            os.kill(int((tmp_path / "pid").read_text()), 0)


def test_what_cannot_be_pickled_is_forked_or_explained(monkeypatch):
    operator = LinearOperator(A.shape, lambda x: A @ x, lambda y: A.T @ y, dtype=float)
    operator.lock = threading.Lock()
    problem = fit(fm.operator(operator))
    if hasattr(os, "fork"):
        found = rows(fm.compare(problem, "clarabel"))
        assert found["FDRS"]["objective"] == pytest.approx(fit().solve(), rel=1e-4)
        assert found["CLARABEL"]["status"] == cp.OPTIMAL and problem.status is None
        monkeypatch.delattr(os, "fork")
    with pytest.raises(TypeError, match="cannot be pickled"):
        fm.compare(problem)


SCRIPT = """
import sys
import os, cvxpy as cp, fdrs_model as fm
vars(os).pop("fork", None)
print("ran")
class Square(fm.Smooth):
    value, gradient = (lambda self, x: x @ x), (lambda self, x: 2 * x)
x = cp.Variable(2)
(row,) = fm.compare(cp.Problem(cp.Minimize(fm.atom(Square(), x)), [x >= 1])).records()
print(row["status"], round(row["objective"], 3))
"""


def test_a_script_needs_no_main_guard_no_fork_and_no_extras(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    path = os.pathsep.join(filter(None, sys.path))
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    )
    assert done.stdout == "ran\noptimal 2.0\n", done.stderr


@pytest.mark.parametrize("rules", ["gp", "qcp"])
def test_other_rules_pass_through(rules):
    y = cp.Variable(2, pos=True)
    problem = cp.Problem(cp.Maximize(y[0] * y[1]), [y[0] + 2 * y[1] <= 4])
    for record in fm.compare(problem, ["CLARABEL"], **{rules: True}).records():
        assert record["objective"] == pytest.approx(2, rel=1e-3), record


def test_an_answer_that_cheats_is_not_the_best():
    honest, slack, cheat = Judged(10.0, 0, 0), Judged(9.9999, 1e-5, 1e-5), Judged(5.0, 0.1, 0.1)
    best = comparing._best([Judged(11.0, 0, 0), cheat, slack, honest], cp.Minimize(0))
    assert best == 10.0
    entry = comparing._entry("SCS", Attempt(cp.OPTIMAL, 1.0, 1, cheat), best)
    assert (entry.feasible, entry.distance) == (False, None)


def test_the_judge_reads_the_point_and_not_the_solvers_claim():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(cp.sqrt(x)) >= 1, x[0] >= 100])
    problem.solve()
    x.value = np.array([99.0, 1.0])
    assert judge(problem) == Judged(100.0, 1.0, 0.01)
    x.value = np.array([100.0, -1e-9])
    assert judge(problem).violation == pytest.approx(1e-9)


def test_a_quick_solve_is_repeated_and_the_best_time_kept():
    attempts = iter([Attempt(cp.OPTIMAL, seconds) for seconds in (0.9, 0.6, 0.7)])
    runner = type("Runner", (), {"attempt": lambda self, solver: next(attempts)})()
    assert comparing._quickest(runner, "FDRS").seconds == 0.6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solvers": ["NONE"]}, "not installed"),
        ({"time_limit": 0}, "time_limit"),
        ({"options": {"eps_rel": 1e-3}}, "maps a solver"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fm.compare(fit(), **arguments)


def test_a_scalar_sign_constraint_is_judged():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.NonNeg(x[0] - 2)])
    problem.solve(method="fdrs")
    assert judge(problem).violation == pytest.approx(0, abs=1e-9)
