import pytest

from fdrs_model.planning.routes import Plan
from fdrs_model.solving import schedule


@pytest.fixture
def finish_at_once(monkeypatch):
    """FDRS gives way at its first check, so that the finish has all the work."""
    monkeypatch.setattr(Plan, "finish_cost", lambda self: 1.0)
    monkeypatch.setattr(schedule, "finish_cost", lambda *_: (1e5, 1.0))
    monkeypatch.setattr(Plan, "starts_forward", lambda self: False)
