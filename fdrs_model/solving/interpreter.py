"""Settings of Python's that threads share: the first solve changes one, the last restores it."""

import gc
import os
import sys
import threading
from collections.abc import Callable

from fdrs_model.canon.expressions.contents import MAX_DEPTH

FRAMES = 12 * MAX_DEPTH  # of Python's stack, in the deepest of our walks and CVXPY's
HIGHEST = 2**31 - 1  # that Python takes
PUT_OFF = 100  # young collections of garbage, after which a full one may come even in a solve


class _Setting:
    def __init__(
        self, get: Callable[[], int], put: Callable[[int], None], wanted: Callable[[int], int]
    ) -> None:
        self._get, self._put, self._wanted = get, put, wanted
        self._lock = threading.RLock()  # a signal's handler may solve, too
        self._solves: dict[object, int] = {}  # with their threads
        self._changed: tuple[int, int] | None = None  # the user's value, and ours in its place
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self.forked)

    def begin(self, solve: object) -> None:
        with self._lock:
            self._solves[solve] = threading.get_ident()
            if self._changed is None:
                self._changed = (before := self._get()), min(self._wanted(before), HIGHEST)
                self._put(self._changed[1])

    def end(self, solve: object) -> None:
        """It may be called twice, and after a `begin` that was cut short."""
        with self._lock:
            self._solves.pop(solve, None)
            if not self._solves and self._changed is not None:
                if self._get() == self._changed[1]:
                    self._put(self._changed[0])
                self._changed = None

    def forked(self) -> None:
        """A child has only the thread that forked, so no other will unlock or end anything."""
        self._lock = threading.RLock()
        for solve, thread in list(self._solves.items()):
            if thread != threading.get_ident():
                del self._solves[solve]
        self.end(None)


recursion = _Setting(sys.getrecursionlimit, sys.setrecursionlimit, lambda limit: limit + FRAMES)
# A full collection visits every object of the process, which takes longer than most solves.
full_collections = _Setting(
    lambda: gc.get_threshold()[2],
    lambda count: gc.set_threshold(*gc.get_threshold()[:2], count),
    lambda count: max(count, gc.get_count()[2] + PUT_OFF),
)
