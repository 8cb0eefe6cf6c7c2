import _thread
import pickle
import time

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import fdrs_model as fm
from fdrs_model.batches.answers import Answers
from fdrs_model.parametric.twins import Twin
from tests.derivatives.test_places import OWN, PLACES, problem_with

RNG = np.random.default_rng(0)


def projection():
    """Onto x ≥ 0 with sum(x) ≤ total, which is infeasible for a negative total."""
    x, target = cp.Variable(3, name="x"), cp.Parameter(3, name="target")
    total = cp.Parameter(name="total", value=1.0)
    limits = [x >= 0, cp.sum(x) <= total]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target)), limits), x, target, total


def assert_like_clarabel(problem, values, batch, duals=True, **options):
    for k in range(len(batch)):
        for parameter, stack in values.items():
            parameter.value = stack[k]
        problem.solve(solver="CLARABEL", ignore_dpp=True, **options)
        assert batch.statuses[k] == problem.status == cp.OPTIMAL
        assert batch.values[k] == pytest.approx(problem.value, rel=1e-5, abs=1e-6)
        for leaf in problem.variables():
            assert batch[leaf][k] == pytest.approx(leaf.value, abs=2e-3)
        for own in problem.constraints if duals else ():
            pairs = batch[own], own.dual_value
            for ours, theirs in zip(*pairs, strict=True) if isinstance(pairs[0], list) else [pairs]:
                assert ours[k] == pytest.approx(theirs, rel=2e-3, abs=2e-3)


def test_values_and_duals_are_those_of_single_solves(either_engine):
    problem, x, target, total = projection()
    values = {target: RNG.standard_normal((9, 3)), total: RNG.uniform(0.5, 2, 9)}
    batch = fm.solve_batch(problem, values)
    assert (len(batch), repr(batch)) == (9, "<Batch of 9 instances: 9 optimal>")
    assert (batch[x] >= 0).all()
    assert_like_clarabel(problem, values, batch)


@pytest.mark.parametrize("name", PLACES | OWN)
def test_a_parameter_may_stand_anywhere(name):
    problem = problem_with((PLACES | OWN)[name])
    varied = [own for own in problem.parameters() if own.sparse_idx is None]
    values = {own: np.multiply.outer([1.0, 1.1, 0.8], own.value) for own in varied}
    values = values or {
        own: [own.value_sparse * k for k in (1, 2, 3)] for own in problem.parameters()
    }
    batch = fm.solve_batch(problem, values)
    for own, stack in values.items():
        setattr(own, "value" if varied else "value_sparse", stack[2])
    problem.solve(method="fdrs")
    assert batch.values[2] == pytest.approx(problem.value, rel=3e-5)
    for own in problem.constraints:
        assert np.hstack(list(map(np.ravel, _last(batch[own])))) == pytest.approx(
            np.hstack([np.ravel(leaf.value) for leaf in own.dual_variables]), rel=1e-2, abs=1e-2
        )


def _last(duals):
    return [own[-1] for own in (duals if isinstance(duals, list) else [duals])]


def test_small_instances_need_no_solve_of_their_own(compiled, monkeypatch):
    monkeypatch.setattr(Twin, "solve", None)
    w, gamma, radius = cp.Variable(5), cp.Parameter(nonneg=True), cp.Parameter()
    mean, root = cp.Parameter(5), cp.Parameter((5, 5))
    cost = gamma * cp.sum_squares(root @ w) - mean @ w + gamma * cp.norm1(w)
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, cp.norm(w) <= radius])
    values = {gamma: [0.0, 0.1, 1, 3], radius: [0.5, 0.6, 1, 9]}
    values |= {mean: RNG.standard_normal((4, 5)), root: RNG.standard_normal((4, 5, 5))}
    assert_like_clarabel(problem, values, fm.solve_batch(problem, values))


def test_an_instance_with_no_solution_spoils_no_other():
    x, cost, top = cp.Variable(2), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cost @ x), [x >= 0, x[0] <= top])
    batch = fm.solve_batch(problem, {cost: [[-1, 1], [1, 1], [1, -1], [-2, 1]], top: [1, -1, 1, 3]})
    assert batch.statuses.tolist() == ["optimal", "infeasible", "unbounded", "optimal"]
    assert batch.values == pytest.approx([-1, np.inf, -np.inf, -6], abs=1e-5)
    assert np.isnan(batch[x]).all(axis=1).tolist() == [False, True, True, False]


def test_an_instance_that_raises_has_its_own_status():
    x, weight = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(weight * cp.abs(x) + cp.square(x - 1)))
    with pytest.warns(UserWarning, match="Instance 1 raised DCPError"):
        batch = fm.solve_batch(problem, {weight: [1.0, -1.0, 0.5]})
    assert batch.statuses.tolist() == ["optimal", "solver_error", "optimal"]
    with pytest.raises(cp.DCPError):
        fm.solve_batch(problem, {weight: [-1.0, -2.0, -3.0]})


def test_an_unfinished_instance_says_so():
    problem, x, target, _ = projection()
    problem = cp.Problem(problem.objective, [cp.norm(cp.cumsum(x)) <= 1])
    with pytest.warns(UserWarning, match="may be inaccurate in 3 of 3"):
        batch = fm.solve_batch(problem, {target: 3 + RNG.random((3, 3))}, max_iters=1)
    assert "optimal" not in batch.statuses


@pytest.mark.parametrize("count", [1, 5])
def test_the_problem_is_left_as_it_was(count):
    problem, x, target, total = projection()
    target.value = np.array([1.0, 2, 3])
    problem.solve(method="fdrs")
    before = x.value.copy(), problem.value, problem.constraints[1].dual_value, problem.solver_stats
    given = RNG.standard_normal((count, 3))
    given.flags.writeable = False
    held = problem.constraints[1].dual_variables[0]
    assert fm.solve_batch(problem, {target: given})[problem.constraints[1]].shape == (count,)
    assert problem.constraints[1].dual_variables[0] is held
    assert (x.value == before[0]).all() and target.value.tolist() == [1, 2, 3]
    assert (problem.value, problem.constraints[1].dual_value, problem.solver_stats) == before[1:]
    assert pickle.loads(pickle.dumps(problem)).solve(method="fdrs") == pytest.approx(before[1])


def test_other_parameters_and_edited_data_are_read_again():
    x, b, scale, A = cp.Variable(2), cp.Parameter(2), cp.Parameter(value=1.0), np.eye(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.Constant(A) @ x - scale * b)))
    values = {b: RNG.standard_normal((4, 2))}
    assert fm.solve_batch(problem, values)[x] == pytest.approx(values[b], abs=1e-5)
    scale.value = 3.0
    assert fm.solve_batch(problem, values)[x] == pytest.approx(3 * values[b], abs=1e-5)
    problem.constants()[0].value[:] *= 2
    assert fm.solve_batch(problem, values)[x] == pytest.approx(1.5 * values[b], abs=1e-5)


def test_tables_lists_and_empty_batches():
    pd = pytest.importorskip("pandas")
    problem, x, target, total = projection()
    table = pd.DataFrame({"a": [3, 0, 0], "b": [0, 3, 0], "c": [0.0, 0, 3]}, index=[7, 5, 6])
    for totals in (pd.Series([1, 2, 3], index=[2, 1, 0]), pd.DataFrame([1, 2, 3]), range(1, 4)):
        batch = fm.solve_batch(problem, {target: table, total: totals})
        assert batch[x] == pytest.approx(np.diag([1, 2, 3]), abs=1e-5)
    assert fm.solve_batch(problem, {target: []})[x].shape == (0, 3)
    with pytest.raises(ValueError, match="'total', in instance 1"):
        fm.solve_batch(problem, {target: table, total: pd.Series([1, None, 3], dtype="Int64")})


@pytest.mark.parametrize(
    ("attributes", "values", "complaint"),
    [
        ({}, [[1, 2], [1, np.nan]], "instance 1, is NaN"),
        ({}, [[1, 2], [1, 2, 3]], r"instance 1, has shape \(3,\)"),
        ({}, np.ones((2, 5)), r"instance 0, has shape \(5,\)"),
        ({}, [[1, 2], ["1", "2"]], "instance 1, has a value that is missing or not numbers"),
        ({}, [[1, 2], [1j, 2]], "instance 1, must be real"),
        ({}, np.ma.masked_equal([[1, 2], [0, 2]], 0), "instance 1, has a missing"),
        ({}, 3.0, "needs an array"),
        ({"nonneg": True}, [[1, 2], [1, -2]], "instance 1, must be nonnegative"),
        ({"integer": True}, [[1, 2], [1, 2.5]], "instance 1, must be integer"),
        ({"boolean": True}, [[1, 0], [1, 2]], "instance 1, must be boolean"),
        ({"bounds": [0, 2]}, [[1, 2], [1, 3]], "instance 1, must be within"),
        ({"symmetric": True}, [np.eye(2), np.tri(2)], "instance 1, must be symmetric"),
        ({"PSD": True}, [np.eye(2), -np.eye(2)], "instance 1, must be positive semi"),
        ({"diag": True}, [sp.eye_array(2), np.tri(2)], "instance 1, must be zero off"),
    ],
)
def test_bad_values_name_the_parameter_and_the_instance(attributes, values, complaint):
    shape = (2, 2) if attributes.keys() & {"symmetric", "PSD", "diag"} else 2
    own = cp.Parameter(shape, name="price", **attributes)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable(shape) - own)))
    with pytest.raises(ValueError, match=f"'price'.*{complaint}"):
        fm.solve_batch(problem, {own: values})


def test_other_bad_input():
    problem, x, target, total = projection()
    for values, options, error, words in [
        ({target: np.ones((3, 3)), total: [1, 2]}, {}, ValueError, "instance 2 has no .* 'total'"),
        ({cp.Parameter(name="stray"): [1]}, {}, ValueError, "'stray' is not in the problem"),
        ({"target": [1]}, {}, TypeError, "Expected a cp.Parameter"),
        ({total: [1]}, {}, cp.error.ParameterError, "'target' has no value"),
        ({total: [1]}, {"tol": 1}, ValueError, "no option 'tol'"),
        ({total: [1]}, {"executor": 2}, TypeError, "Executor"),
    ]:
        with pytest.raises(error, match=words):
            fm.solve_batch(problem, values, **options)
    with pytest.raises(KeyError, match="not in the problem"):
        fm.solve_batch(problem, {target: np.ones((1, 3))})[x >= 1]


def test_geometric_complex_and_quasiconvex_problems():
    x, a, given = cp.Variable(pos=True), cp.Parameter(pos=True), np.array([1.0, 4, 9])
    batch = fm.solve_batch(cp.Problem(cp.Minimize(x + a / x)), {a: given}, gp=True)
    assert batch[x] == pytest.approx(given**0.5, rel=1e-3)
    batch = fm.solve_batch(cp.Problem(cp.Maximize(cp.sqrt(x) / (x + a))), {a: given}, qcp=True)
    assert batch.values == pytest.approx(0.5 / given**0.5, rel=1e-3)
    z, c = cp.Variable(complex=True), cp.Parameter(complex=True)
    problem = cp.Problem(cp.Minimize(cp.abs(z - c)), [cp.abs(z) <= 1])
    assert fm.solve_batch(problem, {c: [2j, -3, 3 + 4j]})[z] == pytest.approx(
        [1j, -1, 0.6 + 0.8j], abs=1e-3
    )


def test_integers_stay_whole():
    n, chosen, target = cp.Variable(2, integer=True), cp.Variable(), cp.Parameter(2)
    given = np.array([[0.4, 1.7], [-2.6, 3.2], [5.1, 0.9]])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(n - target)))
    assert fm.solve_batch(problem, {target: given})[n].tolist() == given.round().tolist()
    problem = cp.Problem(cp.Minimize(cp.abs(chosen - target[0])), [cp.FiniteSet(chosen, [-2, 4])])
    assert fm.solve_batch(problem, {target: given})[chosen] == pytest.approx([-2, -2, 4])


def test_a_callback_parameter_follows_each_instance():
    x, a = cp.Variable(), cp.Parameter(value=7.0)
    problem = cp.Problem(cp.Minimize(cp.square(x - cp.CallbackParam(lambda: a.value**2))))
    for given in ([2.0], [1.0, 2.0, 3.0]):
        assert fm.solve_batch(problem, {a: given})[x] == pytest.approx(np.square(given), rel=1e-4)
    assert a.value == 7


def test_verbose_shows_progress(capsys):
    problem, _, target, _ = projection()
    fm.solve_batch(problem, {target: RNG.random((40, 3))}, verbose=True)
    assert "100%  40 of 40 instances" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.parametrize("cause", ["time_limit", "interrupted"])
def test_a_stopped_batch_keeps_what_is_done(cause, monkeypatch, either_engine):
    def then_stop(add):
        def wrapped(answers, *arguments):
            is_first = not answers.done.any()
            add(answers, *arguments)
            if is_first and cause == "interrupted":
                _thread.interrupt_main()
            elif cause == "time_limit":
                monkeypatch.setattr(time, "time", lambda: np.inf)

        return wrapped

    for name in ("add_solved", "add_twin"):
        monkeypatch.setattr(Answers, name, then_stop(getattr(Answers, name)))
    monkeypatch.setattr("fdrs_model.batches.solve.cores", lambda: 1)
    monkeypatch.setattr("fdrs_model.parametric.in_core.MOST_NUMBERS", 100)
    problem, x, target, _ = projection()
    given = RNG.random((200, 3)) / 3
    with pytest.warns(UserWarning, match=f"of 200 instances unsolved, as it .*{cause}"):
        batch = fm.solve_batch(problem, {target: given}, time_limit=100)
    done = batch.statuses == cp.OPTIMAL
    assert done.any() and set(batch.statuses[~done]) == {cp.USER_LIMIT}
    assert batch[x][done] == pytest.approx(given[done], abs=1e-4)
    assert np.isnan(batch[x][~done]).all()
