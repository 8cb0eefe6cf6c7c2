"""A fork waits until the solves of other threads are between two products.

OpenBLAS ends its threads before a fork. A product that is under way then never returns, or the
fork itself does not.
"""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

PATIENCE = 5.0  # seconds, after which a solve is taken to be blocked outside BLAS
POLL = 1e-3

_gate = threading.Lock()  # held for the length of a fork
_solves: dict[object, int] = {}  # with their threads
_resting: set[int] = set()  # threads that will pass the gate before their next product


def begin(solve: object) -> None:
    _solves[solve] = threading.get_ident()
    give_way()


def end(solve: object) -> None:
    _solves.pop(solve, None)


def give_way() -> None:
    if _gate.locked():
        resting(bool)


def resting(work: Callable[..., Any], *arguments: Any) -> Any:
    """Do work that is not the solve's own, and may take any time. No fork waits for it."""
    thread = threading.get_ident()
    try:
        _resting.add(thread)
        return work(*arguments)
    finally:
        with _gate:
            _resting.discard(thread)


def _before_fork() -> None:
    _gate.acquire()
    own, limit = {threading.get_ident()}, time.monotonic() + PATIENCE
    while set(_solves.values()) - _resting - own and time.monotonic() < limit:
        time.sleep(POLL)


def _in_child() -> None:
    _gate.release()
    _resting.intersection_update({threading.get_ident()})
    for solve, thread in list(_solves.items()):
        if thread != threading.get_ident():
            end(solve)


if sys.platform != "win32":
    os.register_at_fork(
        before=_before_fork, after_in_parent=_gate.release, after_in_child=_in_child
    )
