"""What long work attends to between its parts: the time limit, and a busy machine."""

import time
from contextvars import ContextVar

from fdrs_model.linear.threads import blas_threads

_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))


class OutOfTime(Exception):
    pass


class until:
    """A context with a deadline, on `time.perf_counter`'s clock."""

    def __init__(self, moment: float) -> None:
        self._moment = moment

    def __enter__(self) -> None:
        self._token = _deadline.set(self._moment)

    def __exit__(self, *error: object) -> None:
        _deadline.reset(self._token)


def has_time(nanoseconds: float) -> bool:
    """Whether work this long would end before the limit. If not, a quicker way should be taken."""
    return time.perf_counter() + 1e-9 * nanoseconds <= _deadline.get()


def heed(nanoseconds: float = 0.0) -> None:
    """Raise if the limit has passed, or will during work this long that can be neither
    interrupted nor avoided."""
    blas_threads.watch()
    if not has_time(nanoseconds):
        raise OutOfTime
