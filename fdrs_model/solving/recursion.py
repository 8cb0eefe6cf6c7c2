"""The recursion limit, which threads share: the first solve raises it, the last restores it."""

import os
import sys
import threading

from fdrs_model.canon.expressions.contents import MAX_DEPTH

FRAMES = 12 * MAX_DEPTH  # of Python's stack, in the deepest of our walks and CVXPY's
HIGHEST = 2**31 - 1  # that Python takes


class _Recursion:
    def __init__(self) -> None:
        self._lock = threading.RLock()  # a signal's handler may solve, too
        self._solves: dict[object, int] = {}  # with their threads
        self._before: int | None = None  # the user's limit, while ours stands in its place

    def begin(self, solve: object) -> None:
        with self._lock:
            self._solves[solve] = threading.get_ident()
            if self._before is None:
                self._before = sys.getrecursionlimit()
                sys.setrecursionlimit(min(self._before + FRAMES, HIGHEST))

    def end(self, solve: object) -> None:
        """It may be called twice, and after a `begin` that was cut short."""
        with self._lock:
            self._solves.pop(solve, None)
            if not self._solves and self._before is not None:
                if sys.getrecursionlimit() == min(self._before + FRAMES, HIGHEST):
                    sys.setrecursionlimit(self._before)
                self._before = None

    def forked(self) -> None:
        """A child has only the thread that forked, so no other will unlock or end anything."""
        self._lock = threading.RLock()
        for solve, thread in list(self._solves.items()):
            if thread != threading.get_ident():
                del self._solves[solve]
        self.end(None)


recursion = _Recursion()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=recursion.forked)
