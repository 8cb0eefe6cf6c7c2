"""FDRS by name and by default, and what importing it leaves alone."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers import defines

import fdrs_model as fm
from fdrs_model import hooks
from fdrs_model.solving.scope import room_to_read


def model(**attributes):
    x = cp.Variable(3, **attributes)
    return cp.Problem(cp.Minimize(cp.norm1(x - np.array([1, 2, 3]))), [cp.sum(x) == 1])


def chosen(*args, problem=None, **keywords):
    problem = problem or model()
    assert problem.solve(*args, **keywords) == pytest.approx(5, rel=1e-3)
    return problem.solver_stats.solver_name


@pytest.mark.parametrize("name", ["FDRS", "fdrs", "Fdrs"])
def test_every_way_of_naming_us(name):
    assert chosen(name) == chosen(solver=name) == chosen(method=name) == "FDRS"
    assert chosen(solver_path=[name, "SCS"]) == "FDRS"


def test_the_options_are_the_methods(capsys):
    problem = model()
    problem.solve("FDRS", False, True, eps_rel=1e-7)
    assert problem.solver_stats.extra_stats.tolerance == 1e-7 and "FDRS" in capsys.readouterr().out
    problem.solve(solver_path=[("FDRS", {"eps_rel": 1e-6})])
    assert problem.solver_stats.extra_stats.tolerance == 1e-6
    with pytest.raises(ValueError, match="Did you mean 'max_iters'"):
        problem.solve(solver="FDRS", max_iter=5)
    with pytest.raises(TypeError, match="multiple values"):
        problem.solve("FDRS", solver="FDRS")


def curved():
    k = cp.Variable(integer=True)
    return cp.Problem(cp.Minimize(cp.exp(k) + 4), [k >= -0.5])


def test_a_path_leaves_a_linear_integer_model_to_another_solver():
    assert chosen(problem=model(integer=True), solver_path=["FDRS", "HIGHS"]) == "HIGHS"
    assert chosen(problem=model(integer=True), solver_path=["FDRS", "CLARABEL"]) == "FDRS"
    assert chosen(problem=model(integer=True), solver="FDRS") == "FDRS"
    assert chosen(problem=curved(), solver_path=[("FDRS", {}), "HIGHS"]) == "FDRS"


def test_a_block_takes_the_integer_models_that_would_raise():
    with pytest.raises(cp.SolverError):
        curved().solve()
    with fm.as_default():
        assert chosen(problem=curved()) == "FDRS"
    with fm.as_default(override=True):
        assert chosen(problem=model(integer=True), solver="CLARABEL") == "FDRS"


def test_we_are_listed_once():
    hooks.install()
    assert cp.installed_solvers().count("FDRS") == defines.INSTALLED_SOLVERS.count("FDRS") == 1
    entries = fm.compare(model(), ["fdrs", "SCS"]).entries
    assert [entry.solver for entry in entries] == ["FDRS", "SCS"]


def test_asking_for_matrices_says_what_to_do_instead():
    problem = model()
    for ask in (
        lambda: problem.get_problem_data("FDRS"),
        lambda: problem.get_problem_data(solver="fdrs"),
    ):
        with pytest.raises(cp.SolverError, match="no conic matrices.*problem.solve") as caught:
            ask()
        assert "cannot solve" not in str(caught.value)
    assert "A" in problem.get_problem_data("SCS", gp=False)[0]


def test_importing_us_changes_no_choice():
    script = """
import cvxpy as cp
def choices():
    x, X, k = cp.Variable(2), cp.Variable((2, 2), PSD=True), cp.Variable(integer=True)
    for cost in (cp.norm1(x), cp.sum_squares(x), cp.norm(x), cp.trace(X), cp.abs(k), k**2, 0):
        try:
            yield cp.Problem(cp.Minimize(cost)).get_problem_data(None)[1].solver.name()
        except cp.SolverError as error:
            yield str(error)
before = list(choices())
import fdrs_model
assert list(choices()) == before
"""
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", script]).returncode == 0


@pytest.mark.parametrize("how", [{"solver": "SCS"}, {"solver": "FDRS"}, {"method": "fdrs"}])
def test_a_warning_points_at_the_users_line(how):
    rng, x = np.random.default_rng(0), cp.Variable(5)
    problem = cp.Problem(cp.Minimize(cp.norm1(rng.standard_normal((20, 5)) @ x - 1)))
    with pytest.warns(UserWarning, match="inaccurate") as caught:
        problem.solve(max_iters=2, **how)
    assert caught[0].filename == __file__


def test_a_block_takes_what_names_no_solver_and_restores():
    before = chosen()
    with pytest.raises(ZeroDivisionError), fm.as_default():
        assert chosen() == chosen(None) == chosen(solver=None) == "FDRS"
        assert chosen("SCS") == chosen(solver_path=["SCS"]) == "SCS"
        with fm.as_default(override=True):
            assert chosen("SCS") == "FDRS"
        assert chosen("SCS") == "SCS"
        raise ZeroDivisionError
    assert chosen() == before != "FDRS"


def test_overriding_drops_the_solvers_options_and_keeps_cvxpys():
    problem, y = model(), cp.Variable(pos=True)
    with fm.as_default(override=True, eps_rel=1e-7):
        assert chosen(problem=problem, solver="SCS", max_iters=1, eps_rel=0.5, alpha=1) == "FDRS"
        assert problem.solver_stats.extra_stats.tolerance == 1e-7
        assert chosen(solver="MOSEK", mosek_params={}) == "FDRS"
        assert cp.Problem(cp.Minimize(y + 1 / y)).solve("SCS", gp=True) == pytest.approx(2)
        problem.solve(solver="FDRS", eps_rel=1e-3)
        assert problem.solver_stats.extra_stats.tolerance == 1e-3


def test_an_option_meant_for_the_default_solver_is_a_warning():
    problem = model()
    with fm.as_default(), pytest.warns(UserWarning, match="ignores max_iter"):
        assert chosen(problem=problem, max_iter=100, eps_rel=1e-7) == "FDRS"
    assert problem.solver_stats.extra_stats.tolerance == 1e-7


@pytest.mark.filterwarnings("ignore::FutureWarning")  # CVXPY's own, from FiniteSet
@pytest.mark.parametrize("override", [False, True])
def test_what_we_refuse_by_kind_goes_where_it_would_have(override):
    def outcomes():
        finite = model()
        finite = cp.Problem(
            finite.objective, [*finite.constraints, cp.FiniteSet(finite.variables()[0], [0, 1])]
        )
        for problem, keywords in [
            (model(integer=True), {}),
            (model(boolean=True), {"solver": "SCIPY", "scipy_options": {}}),
            (finite, {}),
            (model(), {"nlp": True}),
        ]:
            try:
                yield chosen(problem=problem, **keywords)
            except (cp.SolverError, ImportError) as error:  # that solver is not installed
                yield str(error)

    before = list(outcomes())
    with fm.as_default(override=override):
        assert list(outcomes()) == before


def test_bad_arguments_are_named_before_the_block():
    with pytest.raises(TypeError, match="parentheses"):
        fm.as_default(chosen)
    with pytest.raises(ValueError, match="Did you mean 'eps_rel'"):
        fm.as_default(tol=1e-3)


def test_the_main_threads_block_reaches_other_threads():
    limit = sys.getrecursionlimit()
    with ThreadPoolExecutor(4) as pool:
        with fm.as_default():
            assert set(pool.map(lambda _: chosen(), range(8))) == {"FDRS"}
        assert pool.submit(chosen).result() != "FDRS"
    assert sys.getrecursionlimit() == limit


def test_another_threads_block_is_its_own():
    entered, done = threading.Event(), threading.Event()

    def work():
        with fm.as_default():
            entered.set()
            done.wait(60)
            return chosen()

    with ThreadPoolExecutor(1) as pool:
        theirs = pool.submit(work)
        entered.wait(60)
        ours = chosen()
        done.set()
        assert theirs.result() == "FDRS" != ours


def test_solves_that_overlap_leave_the_recursion_limit():
    limit, first, second = sys.getrecursionlimit(), room_to_read(), room_to_read()
    with np.errstate():
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert sys.getrecursionlimit() > limit
        second.__exit__(None, None, None)
    assert sys.getrecursionlimit() == limit


def test_a_block_decorates_and_pickles():
    block = pickle.loads(pickle.dumps(fm.as_default(override=True)))
    assert block(chosen)("SCS") == "FDRS" and chosen("SCS") == "SCS"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_comparison_in_a_block_runs_the_solvers_that_it_names():
    problem = model()
    problem.constraints[0].lock = threading.Lock()  # it cannot be pickled, so the child is forked
    with fm.as_default(override=True):
        theirs = fm.compare(problem, ["SCS"], options={"SCS": {"no_such_option": 1}}).entries[1]
    assert theirs.status == "failed"
