"""BLAS threads, used only while they pay.

Idle threads spin. So SciPy's pool would fight NumPy's for the cores, and on a busy machine each
short product would wait for a thread that has none. A solve holds SciPy's to one thread throughout,
and NumPy's from when the system starts to take the cores away.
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

PREEMPTIONS, WINDOW = 4, 0.03  # so many within these seconds say that others want the cores
REMEMBERED = 2.0  # seconds for which later solves then begin with one thread


@cache
def _pools() -> list[tuple[Any, bool]]:
    """Each, and whether NumPy may be using it."""
    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    ours = [Path(pool.filepath).parent.name.startswith("numpy") for pool in pools]
    return [(pool, own or not any(ours)) for pool, own in zip(pools, ours, strict=True)]


def _preemptions() -> int:
    if sys.platform == "win32":  # which does not count them
        return 0
    return resource.getrusage(resource.RUSAGE_SELF).ru_nivcsw


class _Threads:
    """The setting is the process's: the first solve saves it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._solves = threading.Lock(), 0
        self._held: dict[Any, int] = {}  # with the user's own counts
        self._watching, self._crowded_at, self._mark = False, -REMEMBERED, (0.0, 0)

    def _hold(self, every: bool) -> None:
        for pool, is_numpys in _pools():
            if (every or not is_numpys) and (count := pool.num_threads) > 1:
                self._held.setdefault(pool, count)
                pool.set_num_threads(1)
        self._watching = not every

    def __enter__(self) -> None:
        with self._lock:
            self._solves += 1
            self._mark = time.monotonic(), _preemptions()
            self._hold(every=self._solves > 1 or self._mark[0] < self._crowded_at + REMEMBERED)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._solves -= 1
            if not self._solves:
                self._watching = False
                while self._held:
                    pool, count = self._held.popitem()
                    pool.set_num_threads(count)

    def watch(self) -> None:
        """Called between products."""
        if not self._watching:
            return
        now, count = time.monotonic(), _preemptions()
        if count - self._mark[1] >= PREEMPTIONS * max((now - self._mark[0]) / WINDOW, 1.0):
            with self._lock:
                self._crowded_at = now
                if self._solves:
                    self._hold(every=True)
        elif now > self._mark[0] + WINDOW:
            self._mark = now, count


blas_threads = _Threads()
