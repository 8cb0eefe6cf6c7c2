"""What holds for as long as one solve runs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import numpy as np

from fdrs_model.canon.expressions.contents import MAX_DEPTH, too_deep

FRAMES_PER_LEVEL = 12  # of Python's stack, in the deepest of our walks and CVXPY's

_solve: ContextVar[ExitStack | None] = ContextVar("solve", default=None)


class _DeepStack:
    """The recursion limit is shared by all threads: the first in raises it, the last out resets."""

    def __init__(self) -> None:
        self._lock, self._inside, self._limit = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = sys.getrecursionlimit()
                sys.setrecursionlimit(self._limit + FRAMES_PER_LEVEL * MAX_DEPTH)
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                sys.setrecursionlimit(self._limit)


_deep_stack = _DeepStack()


@contextmanager
def room_to_read() -> Iterator[None]:
    """Deep recursion, and no warnings from the infinities that bounds and domains bring."""
    try:
        with _deep_stack, np.errstate(all="ignore"):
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
