"""What holds for as long as one solve runs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import numpy as np

from fdrs_model.canon.expressions.contents import MAX_DEPTH, too_deep
from fdrs_model.linear.heap import reuse_freed_memory
from fdrs_model.linear.threads import blas_threads

FRAMES = 12 * MAX_DEPTH  # of Python's stack, in the deepest of our walks and CVXPY's

_solve: ContextVar[ExitStack | None] = ContextVar("solve", default=None)


class _Room:
    """Threads share the recursion limit: the first solve raises it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._users, self._before = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = sys.getrecursionlimit()
                sys.setrecursionlimit(self._before + FRAMES)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and sys.getrecursionlimit() == self._before + FRAMES:
                sys.setrecursionlimit(self._before)


_room = _Room()


@contextmanager
def room_to_read() -> Iterator[None]:
    """Deep recursion, and no warnings from the infinities that bounds and domains bring."""
    reuse_freed_memory()
    try:
        with _room, blas_threads, np.errstate(all="ignore"):
            yield
    except RecursionError:  # the survey meets a shared expression once, maybe by a short way
        raise too_deep() from None


@contextmanager
def holding() -> Iterator[None]:
    """Whatever is put on `present_solve` is released when this ends, however it ends."""
    with ExitStack() as stack:
        stack.callback(_solve.reset, _solve.set(stack))
        yield


def present_solve() -> ExitStack | None:
    return _solve.get()
