"""Sums over the blocks of some tables, wherever Dask runs them."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdrs_model.cluster.passes.chunks import Table
from fdrs_model.linear.prices import price
from fdrs_model.solving.scope import present_solve


@dataclass
class Traffic:
    """What passes cost: the numbers to and from all blocks, without Dask's own messages."""

    passes: int = 0
    sent: int = 0  # bytes
    received: int = 0


_traffic: ContextVar[Traffic | None] = ContextVar("traffic", default=None)


@contextmanager
def counting() -> Iterator[Traffic]:
    """Count the passes made inside."""
    token = _traffic.set(traffic := Traffic())
    try:
        yield traffic
    finally:
        _traffic.reset(token)


class Partition:
    """`repeated` says that more passes are likely, so a cluster should keep the chunks."""

    def __init__(self, tables: Sequence[Table], repeated: bool) -> None:
        self.tables, self.repeated = tables, repeated
        self.blocks = sum(len(table.spans) for table in tables)
        self._runner: Any = None
        self._checked = False

    def overhead(self) -> float:
        return price(round_trips=1, tasks=self.blocks)

    def total(self, operation: Callable[..., Any], *arguments: Any, keeps: bool = False) -> Any:
        """Σ operation(*arguments, block), in one pass. If `keeps`, it may change the blocks."""
        if self._runner is None or (keeps and not self._runner.keeps):
            self._open(keeps)
        try:
            with _seceded() if present_solve() is None else nullcontext():
                reply = self._runner.total(partial(operation, *arguments), not self._checked, keeps)
        finally:
            if present_solve() is None and not self._runner.keeps:
                self.release()
        self._checked = True
        if (traffic := _traffic.get()) is not None:
            traffic.passes += 1
            traffic.sent += self.blocks * _bytes(arguments)
            traffic.received += self.blocks * _bytes(reply)
        return reply

    def _open(self, keeps: bool) -> None:
        self.release()
        solve, client = present_solve(), _client()
        if client is not None and (keeps or (self.repeated and solve is not None)):
            # Each runner imports a part of Dask, which is an extra.
            from fdrs_model.cluster.passes.resident import Resident

            self._runner = Resident(client, self.tables)
        else:
            from fdrs_model.cluster.passes.streamed import Streamed

            self._runner = Streamed(self.tables, keeps)
        if solve is not None:
            solve.enter_context(_seceded())
            solve.callback(self.release)

    def release(self) -> None:
        runner, self._runner = self._runner, None
        if runner is not None:
            runner.release()


def _client() -> Any:
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        return distributed.get_client()
    except ValueError:
        return None


def _seceded() -> AbstractContextManager[Any]:
    """A fit that is itself a task gives up its worker's thread, which its passes need."""
    if (distributed := sys.modules.get("distributed")) is None:
        return nullcontext()
    try:
        distributed.get_worker()
    except ValueError:
        return nullcontext()
    return distributed.worker_client()


def _bytes(message: Any) -> int:
    if isinstance(message, tuple):
        return sum(map(_bytes, message))
    return 0 if message is None else np.asarray(message).nbytes
