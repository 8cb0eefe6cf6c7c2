"""BLAS threads, used only where they pay.

Idle threads spin, so a short product that waits for one on a busy machine takes many times as long.
A solve therefore holds BLAS to one thread, and lets the user's own number return for long work.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from fdrs_model.linear.prices import price

LONG_WORK = price(calls=4000)  # about a time slice, so that one lost slice at most doubles it


@cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Hold:
    """The setting is the process's: the first solve saves it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._solves = threading.Lock(), 0
        self._own: list[tuple[Any, int]] = []

    def _set(self, held: bool) -> None:
        for pool, count in self._own:
            pool.set_num_threads(1 if held else count)

    def __enter__(self) -> None:
        with self._lock:
            if not self._solves:
                self._own = [(p, count) for p in _pools() if (count := p.num_threads) > 1]
                self._set(held=True)
            self._solves += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._solves -= 1
            if not self._solves:
                self._set(held=False)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        with self._lock:
            if self._solves == 1:  # several solves have a thread each already
                self._set(held=False)
        try:
            yield
        finally:
            with self._lock:
                if self._solves:
                    self._set(held=True)


one_thread = _Hold()


def threads_for(work: float) -> AbstractContextManager[None]:
    """Around calls to NumPy's BLAS that each take about `work`."""
    return one_thread.lifted() if work > LONG_WORK else nullcontext()
