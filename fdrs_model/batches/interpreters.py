"""An executor of new interpreters. Unlike Python's own, they never import the user's script."""

import pickle
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

from fdrs_model.linear.pools import find_pools
from fdrs_model.reports.processes import Child, interpreter
from fdrs_model.reports.worker import send


class Interpreters(ThreadPoolExecutor):
    """Each thread waits for an interpreter of its own."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._children: dict[int, Child] = {}
        self._lock, self._is_over = threading.Lock(), False

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return super().submit(self._call, work, arguments)

    def _call(self, work: Callable[..., Any], arguments: Any) -> Any:
        with self._lock:
            if self._is_over:
                raise EOFError
            if (thread := threading.get_ident()) not in self._children:
                self._children[thread] = interpreter(__name__)
                self._children[thread].send(sys.path)
            child = self._children[thread]
        try:
            child.send((work, arguments))
            return child.receive(threading.TIMEOUT_MAX)
        except EOFError:
            self.shutdown()  # the next would die as this one has
            raise

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._is_over, children, self._children = True, self._children, {}
        for child in children.values():
            child.end()
        super().shutdown(wait=False)


def main(requests: IO[bytes], replies: IO[bytes]) -> None:
    """In the child, which has one core to itself."""
    for pools in find_pools():
        for pool in pools:
            pool.hold()
    with suppress(EOFError):
        while True:
            work, arguments = pickle.load(requests)
            send(replies, work(*arguments))
