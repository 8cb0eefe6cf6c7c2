"""A real cluster of two worker processes: answers, failures, and what is left on it."""

import contextlib
import os
import signal
import threading
import time

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, get_worker, wait, worker_client

import fdrs_model as fm
from fdrs_model.cluster.passes import resident
from fdrs_model.cluster.passes.partition import counting
from fdrs_model.cluster.route import copies
from tests.cluster.models import (
    Sample,
    assert_solved,
    check,
    lasso,
    logistic,
    problem_of,
    quantile,
    softmax,
)

PATIENCE = 20  # seconds before a state that should come at once counts as never coming
stopped_early = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local, Client(local) as c:
        yield c


def eventually(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def tasks(client):
    return set(client.cluster.scheduler.tasks)


def stored(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.data)).values())


@pytest.fixture
def client(cluster):
    """Every test must leave the cluster as empty as it found it."""
    try:
        cluster.wait_for_workers(2, timeout=PATIENCE)
    except TimeoutError:  # now and then Dask does not restart a worker that a test has killed
        cluster.cluster.scale(len(cluster.cluster.workers) + 1)
        cluster.wait_for_workers(2, timeout=PATIENCE)
    yield cluster
    eventually(lambda: not tasks(cluster) and not stored(cluster))


def kill_busiest(client):
    held = client.has_what()
    address = max(held, key=lambda worker: len(held[worker]))
    os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
    return address


def hinge(s):
    return cp.sum(cp.pos(1 - s.margins)) + cp.sum_squares(s.w)


@pytest.mark.parametrize("model", [lasso, logistic, softmax, quantile])
def test_answers_match_those_in_memory(client, model):
    check(model, chunk=300)


def test_sparse_blocks_and_numpy_targets(client):
    def model(s):
        return cp.sum(cp.huber(s.fit - s.targets)) + s.l1

    check(model, chunk=50, convert=lambda array: array.map_blocks(sp.csr_array))


@pytest.mark.parametrize("model", [logistic, quantile])
def test_a_worker_killed_between_passes_costs_only_time(client, model):
    problem, killed = problem_of(model, Sample(300)), []

    def callback(check):
        if not killed:
            killed.append(kill_busiest(client))

    problem.solve(method="fdrs", callback=callback)
    assert killed[0] not in client.nthreads()
    assert_solved(problem, model)


def test_a_worker_killed_within_the_only_pass_of_a_lasso(client, tmp_path):
    def die_once(chunk):
        with contextlib.suppress(FileExistsError):
            (tmp_path / "died").touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    check(lasso, chunk=150, convert=lambda array: array.map_blocks(die_once, meta=array._meta))
    assert (tmp_path / "died").exists()


def test_scattered_data_that_is_lost_is_an_error(client):
    s = Sample(300)
    chunks = client.scatter(np.split(s.matrix, 2))
    matrix = da.concatenate([da.from_delayed(chunk, (300, 8), float) for chunk in chunks])
    problem = cp.Problem(cp.Minimize(cp.norm1(fm.operator(matrix) @ s.w - s.y)))

    def callback(check):
        for address in {address for held in client.who_has(chunks).values() for address in held}:
            os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)

    with pytest.raises(RuntimeError, match="cannot compute it again"):
        problem.solve(method="fdrs", callback=callback)
    client.cancel(chunks)


@stopped_early
def test_ctrl_c_returns_the_best_point_and_frees_the_cluster(client):
    problem = problem_of(quantile, Sample(300))
    timer = threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT))

    def callback(check):
        if timer.ident is None:
            timer.start()

    problem.solve(method="fdrs", callback=callback, eps_rel=1e-14, eps_abs=0)
    assert problem.status == cp.USER_LIMIT and np.isfinite(problem.value)
    eventually(lambda: not tasks(client))


def test_an_error_frees_ours_and_leaves_what_the_user_persisted(client):
    s = Sample(150)
    matrix = da.from_array(s.matrix, chunks=(150, -1)).persist()
    wait(matrix)
    own = tasks(client)
    problem = cp.Problem(cp.Minimize(cp.norm1(fm.operator(matrix) @ s.w - s.y)))
    with pytest.raises(ZeroDivisionError) as kept:  # its traceback refers to every frame
        problem.solve(method="fdrs", callback=lambda check: 1 / 0)
    eventually(lambda: tasks(client) == own)
    np.testing.assert_array_equal(matrix.compute(), s.matrix)
    client.cancel(matrix)
    del kept


@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm1])
def test_nan_in_a_block_is_named_and_frees_the_cluster(client, loss):
    s = Sample(200)
    s.matrix[250, 3] = np.nan
    problem = cp.Problem(cp.Minimize(loss(s.operator(s.matrix) @ s.w - s.y)))
    with pytest.raises(ValueError, match=r"operator\[600×8\].* NaN in rows 200 to 399"):
        problem.solve(method="fdrs")


@stopped_early
def test_nothing_grows_with_iterations(client):
    scheduler, seen = client.cluster.scheduler, []

    def state_bytes(dask_worker):
        states = [getattr(value, "state", None) for value in dask_worker.data.values()]
        arrays = [array for state in states if state for array in vars(state).values()]
        return sum(getattr(array, "nbytes", 0) for array in arrays)

    def callback(check):
        eventually(lambda: len(scheduler.tasks) <= 12)  # a source, a chunk, ... for each block
        groups = sum(len(span.groups) for span in scheduler.extensions["spans"].spans.values())
        seen.append((len(scheduler.tasks), groups, sum(client.run(state_bytes).values())))

    problem = problem_of(quantile, Sample(300))
    problem.solve(method="fdrs", callback=callback, max_iters=60)
    assert len(seen) >= 5 and seen[0][2] > 0
    assert (np.array(seen) <= np.array(seen[0]) + [3, 0, 0]).all()


@stopped_early
@pytest.mark.parametrize("model", [logistic, hinge])
def test_traffic_does_not_grow_with_rows(client, model):
    def sent_by_workers():
        return sum(
            client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values()
        )

    def per_pass(rows):
        marks = []
        with counting() as traffic:
            problem_of(model, Sample(rows // 2, rows=rows)).solve(
                method="fdrs",
                callback=lambda check: marks.append((sent_by_workers(), traffic.passes)),
                **{"max_iters": 20, "eps_rel": 1e-14, "eps_abs": 0},
            )
        moved, passes = np.subtract(marks[-1], marks[0])
        return moved / passes, (traffic.sent + traffic.received) / traffic.passes

    small, large = per_pass(400), per_pass(40_000)
    assert 0 < large[0] < 2 * small[0] < 8 * 2000
    assert large[1] == pytest.approx(small[1], rel=0.2)


def test_a_second_solve_puts_the_rows_back(client):
    s, weight = Sample(300), cp.Parameter(nonneg=True, value=0.2)
    problem = cp.Problem(cp.Minimize(cp.mean(cp.logistic(-s.margins)) + weight * s.l1))
    problem.solve(method="fdrs")
    eventually(lambda: not tasks(client))
    weight.value = 0.02
    problem.solve(method="fdrs")
    assert_solved(problem, logistic)


def test_a_wait_that_ends_during_a_transfer_does_no_harm(cluster, monkeypatch):
    monkeypatch.setattr(resident, "FIRST_WAIT", 1e-4)
    check(quantile)
    assert cluster.submit(abs, -1).result() == 1


def test_fits_may_be_tasks_that_fill_every_worker(client):
    def fit(loss, seceded):
        with worker_client() if seceded else contextlib.nullcontext():
            rng, w = da.random.default_rng(0), cp.Variable(2)
            X, y = rng.normal(size=(60, 2), chunks=(30, 2)), rng.normal(size=60, chunks=30)
            problem = cp.Problem(cp.Minimize(cp.sum(loss(fm.operator(X) @ w - fm.data(y)))))
            str(fm.split(problem))
            problem.solve(method="fdrs", eps_rel=1e-2)
            return problem.status

    fits = client.map(fit, [cp.huber, cp.abs, cp.square, cp.huber], [False, False, False, True])
    assert [task.result(timeout=3 * PATIENCE) for task in fits] == [cp.OPTIMAL] * 4


@stopped_early
def test_blocks_that_are_spilled_in_every_pass_keep_their_updates(client, monkeypatch):
    def spill_and_advance(order, mix, block):
        worker, spilled = get_worker(), threading.Event()

        def spill():
            while worker.data.fast:
                worker.data.evict()
            spilled.set()

        worker.loop.add_callback(spill), spilled.wait()
        reply = copies.advance(order, mix, block)  # the worker's own
        assert not reply.lost
        return reply

    monkeypatch.setattr(copies, "advance", spill_and_advance)
    problem_of(quantile, Sample(300)).solve(method="fdrs", max_iters=8)
