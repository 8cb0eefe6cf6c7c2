"""A solve leaves the process's BLAS threads as it found them, and heeds its deadline."""

import time
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fdrs_model  # noqa: F401
from fdrs_model.linear.deadline import OutOfTime, heed, until
from fdrs_model.linear.threads import blas_threads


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
        with blas_threads:
            blas_threads.hold_scipy()
            assert all(now <= then for now, then in zip(counts(), before, strict=True))
            shipped = [pool for pool in threadpool_info() if "scipy.libs" in pool["filepath"]]
            assert all(pool["num_threads"] == 1 for pool in shipped)
        assert counts() == before


def test_work_that_would_pass_the_deadline_is_not_begun():
    with until(time.perf_counter() + 1000):
        heed(nanoseconds=1e9)
        with pytest.raises(OutOfTime):
            heed(nanoseconds=1e13)
    heed(nanoseconds=1e13)
