"""BLAS threads, used only while they pay.

Idle threads spin. So SciPy's pool would fight NumPy's for the cores, and on a busy machine each
short product would wait for a thread that has none. A solve holds SciPy's to one thread from its
first call that could use more, and NumPy's from when the system starts to take the cores away.
A pool is otherwise left alone: after a fork, setting its size starts its threads spinning.
"""

import sys
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

if sys.platform != "win32":
    import resource

PREEMPTIONS, WINDOW = 10, 0.06  # so many within these seconds say that others want the cores
POLL = 1e-3  # seconds between looks, as one takes as long as a small iteration
REMEMBERED = 2.0  # seconds for which later solves then begin with one thread


@cache
def _pools() -> dict[str, list[Any]]:
    """By the package that ships them. Where NumPy ships none, it may be using any."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    shipped = {
        package: [pool for pool in pools if Path(pool.filepath).parent.name.startswith(package)]
        for package in ("numpy", "scipy")
    }
    return shipped if shipped["numpy"] else {"numpy": pools, "scipy": []}


def _preemptions() -> int:
    if sys.platform == "win32":  # which does not count them
        return 0
    return resource.getrusage(resource.RUSAGE_SELF).ru_nivcsw


class _Threads:
    """The setting is the process's: the first solve saves it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._solves = threading.Lock(), 0
        self._held: dict[Any, int] = {}  # with the user's own counts
        self._due = 0.0
        self._watching, self._crowded_at, self._mark = False, -REMEMBERED, (0.0, 0)

    def _hold(self, package: str) -> None:
        for pool in _pools()[package]:
            if self._solves and pool not in self._held and (count := pool.num_threads) > 1:
                self._held[pool] = count
                pool.set_num_threads(1)

    def __enter__(self) -> None:
        with self._lock:
            self._solves += 1
            self._mark = time.monotonic(), _preemptions()
            self._watching = self._solves == 1 and self._mark[0] >= self._crowded_at + REMEMBERED
            self._due = self._mark[0] + POLL
            if not self._watching:
                self._hold("numpy")

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._solves -= 1
            if not self._solves:
                self._watching = False
                while self._held:
                    pool, count = self._held.popitem()
                    pool.set_num_threads(count)

    def hold_scipy(self) -> None:
        """Called before a routine of SciPy's that could start threads."""
        with self._lock:
            self._hold("scipy")

    def watch(self) -> None:
        """Called between products."""
        if not self._watching or (now := time.monotonic()) < self._due:
            return
        self._due, count = now + POLL, _preemptions()
        if count - self._mark[1] >= PREEMPTIONS * max((now - self._mark[0]) / WINDOW, 1.0):
            with self._lock:
                self._crowded_at, self._watching = now, False
                self._hold("numpy")
        elif now > self._mark[0] + WINDOW:
            self._mark = now, count


blas_threads = _Threads()
_pools()  # once, rather than in the first solve of each forked worker
