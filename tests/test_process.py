"""A solve lives with its process's interrupts, forks, exit and garbage collector."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
import weakref
from contextlib import contextmanager
from functools import cached_property

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info

import fdrs_model as fm
from fdrs_model.linear import forks
from fdrs_model.linear.deadline import heed
from fdrs_model.solving.scope import present_solve, room_to_read

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:Solution may")
GUARDS = ("scope.py", "threads.py", "pools.py", "interpreter.py", "forks.py", "deadline.py")


def small():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.norm1(x - 2)), [cp.sum(x) == 1])


def settings():
    sizes = [pool["num_threads"] for pool in threadpool_info()]
    settings = sys.getrecursionlimit(), gc.get_threshold()
    return sizes, settings, np.geterr(), present_solve(), dict(forks._solves)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("work", [lambda p: p.solve(method="fdrs", time_limit=99), fm.split])
def test_an_interrupt_at_any_call_of_a_guard_leaves_nothing_behind(two_threads, crowded, work):
    def interrupt(frame, event, argument):
        nonlocal left
        if frame.f_code.co_filename.endswith((*GUARDS, "contextlib.py")) and event != "c_call":
            left -= 1
            if not left:
                raise KeyboardInterrupt

    before, moment, left, kept = settings(), 0, 0, []
    while left <= 0:
        problem, left = small(), (moment := moment + 1)
        try:
            sys.setprofile(interrupt)
            work(problem)
        except KeyboardInterrupt as error:
            kept.append(error)  # with its frames, as a notebook does
        finally:
            sys.setprofile(None)
        assert settings() == before
        heed(nanoseconds=1e12)
    assert len(kept) > 20
    kept.clear(), gc.collect()


def in_child(check):
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL), signal.alarm(60)
            os._exit(0 if check() else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


@contextmanager
def beside(work):
    """Repeat the work in another thread, which must come to an end afterwards."""
    done = threading.Event()

    def repeat():
        while not done.is_set():
            work()

    (thread := threading.Thread(target=repeat, daemon=True)).start()
    try:
        yield
    finally:
        done.set(), thread.join(60)
    assert not thread.is_alive()


@needs_fork
@pytest.mark.parametrize("size", [3, 300])
def test_a_fork_beside_a_solve_stops_neither(two_threads, size):
    """At the larger size, the solve spends its time in BLAS's threads."""
    data, limit = np.random.default_rng(0).standard_normal((size, size)), sys.getrecursionlimit()
    X = cp.Variable(data.shape)
    cost = cp.Minimize(cp.normNuc(X) + 0.05 * cp.norm1(X - data))

    def check():
        return small().solve(method="fdrs") > 0 and sys.getrecursionlimit() == limit

    with beside(lambda: cp.Problem(cost).solve(method="fdrs", callback=lambda _: True)):
        for _ in range(6):
            time.sleep(0.02)
            in_child(check)


@needs_fork
def test_a_fork_does_not_wait_for_a_callback(monkeypatch):
    monkeypatch.setattr(forks, "PATIENCE", 90)
    inside, forked, waited = threading.Event(), threading.Event(), []

    def callback(_):
        inside.set(), waited.append(forked.wait(30))

    with beside(lambda: small().solve(method="fdrs", callback=callback)):
        inside.wait()
        in_child(lambda: True)
        forked.set()
    assert all(waited)


@needs_fork
def test_a_child_of_another_thread_has_the_users_settings(two_threads, crowded):
    before, results = settings(), []

    def fork():
        in_child(lambda: settings() == before)
        results.append(True)

    with room_to_read():
        (thread := threading.Thread(target=fork)).start()
        forks.resting(thread.join)
    assert results


def test_no_cached_property_takes_a_lock():
    kinds = [k for k in gc.get_objects() if type(k) is cached_property and hasattr(k, "lock")]
    assert not [k.func for k in kinds if k.func.__module__.startswith("fdrs_model")]


def chosen():
    (problem := small()).solve(solver="SCS")
    return problem.solver_stats.solver_name


@needs_fork
def test_a_block_does_not_reach_a_forked_worker():
    with fm.as_default(override=True):
        in_child(lambda: chosen() == "SCS")
        assert chosen() == "FDRS"


def test_a_process_exits_cleanly_while_daemon_threads_solve():
    code = """
import threading, time, numpy as np, cvxpy as cp, fdrs_model
def solve(size, going):
    y, x = np.cumsum(np.random.default_rng(0).standard_normal(size)), cp.Variable(size)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - y) + 50 * cp.norm1(cp.diff(x, 2))))
    problem.solve(method="fdrs", polish=False, eps_rel=1e-12, callback=lambda _: going.set())
for size in (8000, 9000, 10000):
    threading.Thread(target=solve, args=(size, going := threading.Event()), daemon=True).start()
    going.wait()
time.sleep(0.05)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


class Owner:
    """An object that its own problem refers to."""

    def __init__(self, way):
        self.total, x = 1.0, cp.Variable(3, pos=way == "gp")
        total = cp.CallbackParam(lambda: self.total, pos=True)
        cost, rows = cp.norm1(x - np.arange(3)), [cp.sum(x) == total, cp.diff(x) <= 0.5]
        self.options = {way: True} if way in ("gp", "qcp", "plain") else {}
        if way == "gp":
            cost, rows = cp.sum(x), [cp.prod(x) >= total]
        elif way == "qcp":
            cost, rows = cp.ceil(x[0]), [*rows, x >= -4]
        elif way == "operator":
            same = LinearOperator((3, 3), self.scaled, self.scaled, dtype=float)
            cost += cp.sum_squares(fm.operator(same) @ x)
        elif way == "callback":
            self.options = {"callback": lambda _: self.total < 0}
        elif way == "infeasible":
            rows.append(x >= 1)
        self.problem = cp.Problem(cp.Minimize(cost), rows)

    def scaled(self, v):
        return self.total * v


@pytest.mark.parametrize("way", ["", "gp", "qcp", "plain", "operator", "callback", "infeasible"])
def test_a_problem_in_a_cycle_is_collected(either_engine, way):
    owner = Owner(way)
    for owner.total in (1.0, 1.5, 2.0):
        owner.problem.solve(method="fdrs", **owner.options)
    alive = weakref.ref(owner)
    del owner
    gc.collect()
    assert alive() is None


def test_a_full_collection_waits_for_the_end_of_a_solve():
    seen, before = [], gc.get_threshold()
    small().solve(method="fdrs", callback=lambda _: seen.append(gc.get_threshold()))
    assert seen[0][:2] == before[:2] and seen[0][2] >= 100 and gc.get_threshold() == before
