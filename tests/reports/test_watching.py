"""The Result, verbose output, callbacks and interrupts."""

import copy
import io
import pickle
import signal
import subprocess
import sys

import cvxpy as cp
import matplotlib
import numpy as np
import pytest

import fdrs_model as fm
from fdrs_model.engine.budget import Check
from fdrs_model.reports.progress import Progress

matplotlib.use("Agg")
RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((200, 50)), RNG.standard_normal(200)


def fit():
    x = cp.Variable(50, name="x")
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - B)), [cp.sum(x) == 1])


def solved(problem, **options):
    problem.solve(method="fdrs", **options)
    return problem.solver_stats.extra_stats


def test_the_result_accounts_for_the_solve(capfd):
    result = solved(problem := fit())
    stats = problem.solver_stats
    assert isinstance(result, fm.Result) and result.status == cp.OPTIMAL
    assert max(result.primal_residual, result.dual_residual, result.gap) <= result.tolerance
    assert result.iterations == stats.num_iters == sum(result.stage_iterations.values())
    assert sum(result.seconds.values()) == pytest.approx(stats.setup_time + stats.solve_time)
    assert result.seconds["reading"] < stats.setup_time < result.history[0].seconds
    assert result.history[-1].objective == pytest.approx(problem.value, rel=1e-4)
    assert len(repr(result)) < 80 and "lifted" in str(result) and "<table>" in result._repr_html_()
    assert capfd.readouterr() == ("", "")
    figure = result.plot()
    assert list(figure.axes[0].lines[0].get_xdata()) == [c.iteration for c in result.history]
    matplotlib.pyplot.close(figure)


def test_its_splitting_outlives_the_parameters():
    x, weight = cp.Variable(3), cp.Parameter(nonneg=True, value=1.0)
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x - 1) + cp.norm1(x)))
    first = solved(problem)
    weight.value = 5.0
    second = solved(problem)
    assert [first.splitting.beta, second.splitting.beta] == pytest.approx([0.5, 0.1])


@pytest.mark.parametrize("rules", ["gp", "qcp", "infeasible"])
def test_other_kinds_of_solve_print_too(rules, capsys):
    y = cp.Variable(2, pos=True, name="y")
    limits = [y[0] + y[1] <= 2, y[0] >= (3 if rules == "infeasible" else 0.1), y[0] <= 2]
    problem = cp.Problem(cp.Maximize(y[0] if rules == "infeasible" else y[0] * y[1]), limits)
    result = solved(problem, verbose=True, **{rules: True} if rules != "infeasible" else {})
    assert f"{problem.status} after" in capsys.readouterr().out
    assert "y[0] + y[1] <= 2" in str(result.splitting)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_solved_problem_is_copied(clone):
    result = solved(problem := fit(), callback=lambda check: None)
    str(result.splitting)
    twin = clone(problem)
    kept = twin.solver_stats.extra_stats
    assert (kept.history, kept.splitting) == (result.history, None)
    assert twin.solve(method="fdrs") == pytest.approx(problem.value, rel=1e-4)
    assert len(pickle.dumps(problem)) < len(pickle.dumps(fit())) + 20_000


def test_verbose_tells_the_story_and_changes_nothing(capsys):
    loud, quiet = solved(fit(), verbose=True), solved(fit())
    text = capsys.readouterr().out
    places = [text.index(part) for part in ("sum(x) == 1", "objective", "optimal after", "reading")]
    assert places == sorted(places) and "\r" not in text
    assert [c.objective for c in loud.history] == [c.objective for c in quiet.history]


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_throttled(terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    progress = Progress(stream)
    for k, error in enumerate([np.inf, np.nan, *np.logspace(1, -5, 2000), 0.0]):
        progress.update(Check(k, k / 1000, "lifted", 1.0, error, 0.0, 0.0, 1e-5))
    progress.close()
    text = stream.getvalue()
    assert text.endswith("\n") and text.count("\n") < 15
    assert (5 < text.count("\r") < 25 and "100%" in text) if terminal else "\r" not in text


def test_a_callback_sees_each_check_and_only_true_stops():
    seen = []
    result = solved(fit(), callback=lambda check: seen.append(check) or 17)
    assert result.status == cp.OPTIMAL and seen == result.history


def interrupt(check):
    raise KeyboardInterrupt


@pytest.mark.parametrize("callback", [lambda check: np.float64(1) > 0, interrupt])
def test_a_stopped_solve_keeps_its_point_and_can_go_on(callback):
    problem = fit()
    with pytest.warns(UserWarning, match="Solve again to continue") as caught:
        result = solved(problem, callback=callback)
    assert caught[0].filename == __file__
    assert problem.status == cp.USER_LIMIT and len(result.history) == 1
    assert problem.value == pytest.approx(np.abs(A @ problem.var_dict["x"].value - B).sum())
    assert problem.solve(method="fdrs") == pytest.approx(fit().solve(cp.CLARABEL), rel=2e-5)


@pytest.mark.parametrize("kind", [KeyError, FloatingPointError])
def test_an_error_in_a_callback_propagates_and_changes_nothing(kind):
    def fail(check):
        raise kind("mine")

    problem = fit()
    problem.var_dict["x"].value = np.ones(50)
    with pytest.raises(kind, match="mine"):
        problem.solve(method="fdrs", callback=fail)
    assert problem.status is None and (problem.var_dict["x"].value == 1).all()
    assert solved(problem).status == cp.OPTIMAL


ENDLESS = """
import signal, cvxpy as cp, numpy as np, fdrs_model
signal.signal(signal.SIGINT, signal.default_int_handler)
rng, x = np.random.default_rng(0), cp.Variable(50)
problem = cp.Problem(cp.Minimize(cp.norm1(rng.standard_normal((200, 50)) @ x - 1)))
problem.solve(method="fdrs", plain=True, step=1e-9, max_iters=10**9, time_limit=30,
              callback=lambda check: print("iterating", flush=True))
print(problem.status, np.isfinite(x.value).all())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT for one process")
def test_ctrl_c():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as child:
        assert child.stdout.readline() == "iterating\n"
        child.send_signal(signal.SIGINT)
        output, errors = child.stdout.read(), child.stderr.read()
    assert output.endswith("user_limit True\n") and "interrupted" in errors
