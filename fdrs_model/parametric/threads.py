"""Pieces of work shared among the machine's cores. The threads last only as long as the work."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from fdrs_model.linear.threads import blas_threads
from fdrs_model.solving.scope import with_room

Piece = TypeVar("Piece")

PIECES_EACH = 3  # for a thread, so that all end at about the same time


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def pieces(count: int, threads: int, most: float, each: int = PIECES_EACH) -> list[slice]:
    """Runs of at `most` so many instances."""
    size = max(int(min(-(-count // (each * threads if threads > 1 else 1)), most)), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@with_room
def share_out(
    work: Callable[[Piece], object],
    parts: Sequence[Piece],
    threads: int,
    stop: threading.Event | None = None,
    is_small: bool = False,
) -> None:
    """The calling thread works too. An error or Ctrl-C sets `stop`, and is raised once all rest.

    Work that `is_small` has few products that BLAS would share out, so its pools are left alone.
    """
    left, errors, stop = iter(parts), list[BaseException](), stop or threading.Event()

    def take_turns() -> None:
        for part in left:
            if stop.is_set():
                break
            work(part)

    def help_out() -> None:
        try:
            with_room(take_turns)()
        except BaseException as error:
            errors.append(error)
            stop.set()

    helpers = []
    try:
        for _ in range(min(threads, len(parts)) - 1):
            if not is_small:
                blas_threads.hold_all()
            with suppress(RuntimeError):  # the system has no more threads to give
                (helper := threading.Thread(target=help_out, daemon=True)).start()
                helpers.append(helper)
        take_turns()
        for helper in helpers:
            helper.join()
    except BaseException:
        stop.set()
        for helper in helpers:
            helper.join()
        raise
    if errors:
        raise errors[0]
