import pytest

from fdrs_model.engine.base import Estimate
from fdrs_model.engine.compiled.engine import CompiledEngine
from fdrs_model.engine.numpy_engine import NumPyEngine
from fdrs_model.planning.routes import Routes


@pytest.fixture
def finish_at_once(monkeypatch):
    """FDRS gives way at its first check, so that the finish has all the work."""
    for engine in (CompiledEngine, NumPyEngine):
        monkeypatch.setattr(engine, "least_finish_cost", lambda self: 1.0)
        monkeypatch.setattr(engine, "finish_cost", lambda self: Estimate(1e5, 1.0))
    monkeypatch.setattr(Routes, "starts_forward", lambda self: False)
