"""BLAS threads, used only while they pay.

Idle threads spin. So SciPy's pool would fight NumPy's for the cores, and on a busy machine each
short product would wait for a thread that has none. A solve holds SciPy's to one thread from its
first call that could use more, and NumPy's from when the system starts to take the cores away.
A pool is otherwise left alone: after a fork, setting its size starts its threads spinning.

The pools belong to the whole process, so only the main thread's solves resize them. A solve in
the background would change them under a program that is setting its own limits.
"""

import os
import sys
import threading
import time

from fdrs_model.linear import forks
from fdrs_model.linear.pools import Pool, find_pools

if sys.platform != "win32":
    import resource

PREEMPTIONS, WINDOW = 10, 0.06  # so many within these seconds say that others want the cores
POLL = 1e-3  # seconds between looks, as one takes as long as a small iteration
REMEMBERED = 2.0  # seconds for which later solves then begin with one thread


def _preemptions() -> int:
    if sys.platform == "win32":  # which does not count them
        return 0
    return resource.getrusage(resource.RUSAGE_SELF).ru_nivcsw


class _Threads:
    """One thread changes this, so it needs no lock."""

    def __init__(self) -> None:
        self._numpy, self._scipy = find_pools()  # now, not in each forked worker's first solve
        self._solve: object = None  # the main thread's outermost
        self._thread = 0
        self._due = 0.0
        self._watching, self._crowded_at, self._mark = False, -REMEMBERED, (0.0, 0)

    def begin(self, solve: object) -> None:
        if self._solve is not None or threading.get_ident() != threading.main_thread().ident:
            return
        self._thread, self._solve = threading.get_ident(), solve
        self._mark = time.monotonic(), _preemptions()
        self._watching = self._mark[0] >= self._crowded_at + REMEMBERED
        self._due = self._mark[0] + POLL
        if not self._watching:
            self._hold(self._numpy)

    def end(self, solve: object) -> None:
        """It may be called twice, and after a `begin` that was cut short."""
        if self._solve is solve:
            self._watching = False
            for pool in self._numpy + self._scipy:
                pool.release()
            self._solve = None

    def forked(self) -> None:
        """A child has only the thread that forked, so no other's solve will end there."""
        if self._solve is not None and not self._is_ours():
            self.end(self._solve)

    def _is_ours(self) -> bool:
        return self._solve is not None and threading.get_ident() == self._thread

    def _hold(self, pools: list[Pool]) -> None:
        if self._is_ours():
            for pool in pools:
                pool.hold()

    def hold_scipy(self) -> None:
        """Called before a routine of SciPy's that could start threads."""
        self._hold(self._scipy)

    def hold_all(self) -> None:
        """Called before we start threads of our own, which leave BLAS no cores."""
        self._hold(self._numpy + self._scipy)

    def watch(self) -> None:
        """Called between products."""
        forks.give_way()
        if not self._watching or (now := time.monotonic()) < self._due or not self._is_ours():
            return
        self._due, count = now + POLL, _preemptions()
        if count - self._mark[1] >= PREEMPTIONS * max((now - self._mark[0]) / WINDOW, 1.0):
            self._crowded_at, self._watching = now, False
            self._hold(self._numpy)
        elif now > self._mark[0] + WINDOW:
            self._mark = now, count


blas_threads = _Threads()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=blas_threads.forked)
