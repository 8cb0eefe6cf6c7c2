"""What holds for as long as one solve runs."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import numpy as np

from fdrs_model.canon.expressions.contents import MAX_DEPTH, too_deep

FRAMES_PER_LEVEL = 12  # of Python's stack, in the deepest of our walks and CVXPY's

_solve: ContextVar[ExitStack | None] = ContextVar("solve", default=None)


@contextmanager
def room_to_read() -> Iterator[None]:
    """Deep recursion, and no warnings from the infinities that bounds and domains bring."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + FRAMES_PER_LEVEL * MAX_DEPTH)
    try:
        with np.errstate(all="ignore"):
            yield
    except RecursionError:  # the survey meets a shared expression once, maybe by a short way
        raise too_deep() from None
    finally:
        sys.setrecursionlimit(limit)


@contextmanager
def holding() -> Iterator[None]:
    """Whatever is put on `present_solve` is released when this ends, however it ends."""
    with ExitStack() as stack:
        stack.callback(_solve.reset, _solve.set(stack))
        yield


def present_solve() -> ExitStack | None:
    return _solve.get()
