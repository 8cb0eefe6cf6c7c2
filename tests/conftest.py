import os
import signal

import pytest

from fdrs_model.core import native
from fdrs_model.engine.compiled import twin

# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def originals(monkeypatch):
    """Small models run in NumPy, as they do where the core is not built."""
    monkeypatch.setattr(twin, "native", None)


@pytest.fixture
def twins():
    if native is None:
        assert not os.environ.get("FDRS_REQUIRE_CORE"), "the compiled core was not built"
        pytest.skip("the compiled core is not in use")


@pytest.fixture(params=["originals", "twins"])
def either_engine(request):
    request.getfixturevalue(request.param)
