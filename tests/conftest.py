import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fdrs_model.core import native
from fdrs_model.engine.compiled import scope
from fdrs_model.linear.threads import blas_threads

# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def in_numpy(monkeypatch):
    """Small models run in NumPy, as they do where the core is not built."""
    monkeypatch.setattr(scope, "native", None)


@pytest.fixture
def compiled():
    if native is None:
        assert not os.environ.get("FDRS_REQUIRE_CORE"), "the compiled core was not built"
        pytest.skip("the compiled core is not in use")


@pytest.fixture(params=["in_numpy", "compiled"])
def either_engine(request):
    request.getfixturevalue(request.param)


@pytest.fixture
def two_threads():
    """The sizes of the BLAS pools, set in a thread that then ends, so that no limit is in force."""
    with ThreadPoolExecutor(1) as pool:
        limiter = pool.submit(threadpool_limits, 2, "blas").result()
    yield [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limiter.restore_original_limits).result()


@pytest.fixture
def crowded(monkeypatch):
    """Solves begin as they do on a busy machine."""
    monkeypatch.setattr(blas_threads, "_crowded_at", float("inf"))
