"""A solve leaves the process's BLAS threads as it found them, and heeds its deadline."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fdrs_model  # noqa: F401
from fdrs_model.linear.deadline import OutOfTime, heed, until
from fdrs_model.linear.threads import blas_threads
from fdrs_model.solving.scope import room_to_read


def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def solve(seed, **options):
    rng, x = np.random.default_rng(seed), cp.Variable(20)
    problem = cp.Problem(cp.Minimize(cp.norm1(rng.standard_normal((40, 20)) @ x - 1)))
    return problem.solve(method="fdrs", **options)


def test_solves_in_several_threads_restore_the_setting():
    alone = [solve(seed) for seed in range(8)]
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = counts()
        assert list(pool.map(solve, range(8))) == pytest.approx(alone, rel=1e-5)
        assert counts() == before


def test_a_solve_that_raises_restores_the_setting():
    with threadpool_limits(2):
        before = counts()
        with pytest.raises(ZeroDivisionError):
            solve(0, callback=lambda _: 1 / 0)
        assert counts() == before


def test_scipys_pool_is_held_only_within_a_solve_that_asks():
    with threadpool_limits(2):
        before = counts()
        blas_threads.hold_scipy()
        assert counts() == before
        with room_to_read():
            blas_threads.hold_scipy()
            assert all(now <= then for now, then in zip(counts(), before, strict=True))
            shipped = [pool for pool in threadpool_info() if "scipy.libs" in pool["filepath"]]
            assert all(pool["num_threads"] == 1 for pool in shipped)
        assert counts() == before


def test_a_crowded_solve_holds_numpys_pool_and_releases_it(two_threads, crowded):
    during = []
    solve(0, callback=lambda _: during.append(counts()))
    assert sum(during[-1]) < sum(two_threads) and counts() == two_threads


def test_solves_in_other_threads_leave_the_pools_alone(two_threads, crowded):
    during = []
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(partial(solve, callback=lambda _: during.append(counts())), range(8)))
    assert during and all(sizes == two_threads for sizes in [*during, counts()])


def test_after_a_solve_another_thread_can_set_a_limit(two_threads, crowded):
    solve(0)
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(lambda: threadpool_limits(1).__enter__()).result()
        assert set(counts()) == {1}
        pool.submit(limit.__exit__, None, None, None).result()


def test_a_limit_that_another_thread_sets_during_a_solve_stands(two_threads, crowded):
    pytest.importorskip("threadpoolctl", minversion="3.8", reason="it did not tell who limits")
    with ThreadPoolExecutor(1) as pool:
        with room_to_read():
            limit = pool.submit(lambda: threadpool_limits(1).__enter__()).result()
        assert set(counts()) == {1}
        pool.submit(limit.__exit__, None, None, None).result()
    solve(0)
    assert counts() == two_threads


def test_work_that_would_pass_the_deadline_is_not_begun():
    with until(time.perf_counter() + 1000):
        heed(nanoseconds=1e9)
        with pytest.raises(OutOfTime):
            heed(nanoseconds=1e13)
    heed(nanoseconds=1e13)
