import os
from concurrent.futures import Future, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model as fm
from fdrs_model.parametric.twins import Twin
from tests.batches.test_solve_batch import assert_like_clarabel, projection


def test_pieces_come_back_in_order_with_their_duals():
    problem, _, target, total = projection()
    values = {target: np.random.default_rng(0).standard_normal((7, 3)), total: np.arange(1.0, 8)}
    with ThreadPoolExecutor(2) as executor:
        assert_like_clarabel(problem, values, fm.solve_batch(problem, values, executor=executor))


class Losing(ThreadPoolExecutor):
    """It loses the piece with a total of 2, every time, and that with 3 once."""

    lost = False

    def submit(self, work, job, stacks):
        if stacks[1][0] == 2 or (stacks[1][0] == 3 and not self.lost):
            self.lost |= stacks[1][0] == 3
            (future := Future()).set_exception(OSError("the worker is gone"))
            return future
        return super().submit(work, job, stacks)


def test_a_lost_piece_is_tried_again_and_spoils_no_other():
    problem, _, target, total = projection()
    with Losing(1) as executor, pytest.warns(UserWarning, match="the worker is gone"):
        batch = fm.solve_batch(
            problem, {target: np.ones((3, 3)), total: [1, 2, 3]}, executor=executor
        )
    assert batch.statuses.tolist() == ["optimal", "solver_error", "optimal"]


def test_solves_that_hold_the_gil_move_to_other_processes(monkeypatch):
    for name, value in (("local.TRIAL", 0), ("local.BUSY", np.inf), ("machine.WORTH_PROCESSES", 0)):
        monkeypatch.setattr(f"fdrs_model.batches.{name}", value)
    monkeypatch.setattr("fdrs_model.batches.solve.cores", lambda: 2)
    here, solve = [], Twin.solve
    monkeypatch.setattr(Twin, "solve", lambda *given: here.append(1) or solve(*given))
    x, a, given = cp.Variable(pos=True), cp.Parameter(pos=True), np.arange(1.0, 31)
    problem = cp.Problem(cp.Minimize(x), [a / x <= x])
    batch = fm.solve_batch(problem, {a: given}, gp=True)
    assert batch[x] == pytest.approx(given**0.5, rel=1e-4) and len(here) < 15
    assert batch[problem.constraints[0]] == pytest.approx(np.full(30, 0.5), rel=1e-3)


def test_on_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    mark = str(tmp_path / "lost")

    class Fatal(fm.Smooth):
        """½‖x‖², which ends the first worker that evaluates it."""

        lipschitz, client = 1.0, os.getpid()

        def value(self, x):
            return 0.5 * x @ x

        def gradient(self, x):
            if os.getpid() != self.client:
                try:
                    os.mkdir(mark)
                    os._exit(1)
                except FileExistsError:
                    pass
            return x

    x, target = cp.Variable(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(fm.atom(Fatal(), x - target)), [x >= 0])
    given = np.random.default_rng(0).standard_normal((12, 2))
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        batch = fm.solve_batch(problem, {target: given}, executor=client.get_executor())
    assert os.path.exists(mark) and set(batch.statuses) == {cp.OPTIMAL}
    assert batch[x] == pytest.approx(np.maximum(given, 0), abs=1e-4)
