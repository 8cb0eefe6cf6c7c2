"""Passes over chunks that stay in the memory of a cluster's workers."""

import asyncio
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import count
from typing import Any

import distributed
from dask.core import flatten

from fdrs_model.cluster.passes.chunks import FAN_IN, Table, added, in_groups, operate

FIRST_WAIT = 0.25  # seconds before a silent pass is checked for a lost worker; it then doubles
LOST = (
    "A block of the data was lost with its worker, and Dask cannot compute it again. Build the "
    "array from files or functions, not from scattered data."
)


class Resident:
    """Each block is a future beside its chunk, and its tasks are pinned there.

    A pass changes a block in place, so no task depends on an earlier pass, and the scheduler
    forgets each one. It stores the block again, since Dask may have spilled it meanwhile as it
    was. The pin keeps work stealing from leaving a stale copy behind. If a worker dies, Dask
    computes its chunks and blocks again elsewhere, and the pass is repeated.
    """

    keeps = True

    def __init__(self, client: Any, tables: Sequence[Table]) -> None:
        self._client, self._tables = client, tables
        # Under one name all tasks are one group, of which the scheduler keeps one record.
        self._name, self._numbers = f"fdrs-{uuid.uuid4().hex}", count()
        self._chunks: list[Any] = []
        self._blocks: list[Any] = []
        self._matrices: list[list[Any]] = []
        self._homes: dict[str, list[int]] = {}

    def _keys(self, size: int) -> list[tuple[str, int]]:
        return [(self._name, next(self._numbers)) for _ in range(size)]

    def _persisted(self, array: Any) -> list[Any]:
        held = self._client.persist(array)
        # Futures of our own, so that releasing them leaves those of the user alone.
        own = [distributed.Future(key, self._client) for key in flatten(held.__dask_keys__())]
        self._chunks += own
        return own

    def _load(self) -> None:
        for table in self._tables:
            columns = [self._persisted(array) for array in table.aligned]
            homes = self._holders(columns[0])
            for span, home, *chunks in zip(table.spans, homes, *columns, strict=True):
                self._matrices.append(chunks[: table.matrices])
                self._blocks.append(
                    self._client.submit(
                        table.reader(span),
                        *(span, chunks, True),
                        key=self._keys(1)[0],
                        workers=[home],
                        allow_other_workers=True,
                    )
                )

    def _holders(self, futures: list[Any]) -> list[str]:
        """A worker that holds each, once all are computed."""
        while True:
            distributed.wait(futures)
            for future in futures:
                if future.status == "error":
                    future.result()
            held = self._client.who_has(futures)
            if all(held.get(future.key) for future in futures):
                return [min(held[future.key]) for future in futures]

    def _locate(self) -> None:
        homes = defaultdict(list)
        for k, home in enumerate(self._holders(self._blocks)):
            homes[home].append(k)
        self._homes = homes

    def total(self, operation: Callable[[Any], Any], check: bool, changes: bool) -> Any:
        task = _Task(operation, self._name, changes)
        try:
            if len(self._blocks) < sum(len(table.spans) for table in self._tables):
                self.release()  # of a load that was interrupted
                self._load()
            while True:
                if not self._homes:
                    self._locate()
                if (reply := self._attempt(task)) is not None:
                    return reply
                self._homes = {}
        except CancelledError as error:
            raise RuntimeError(LOST) from error

    def _attempt(self, task: "_Task") -> Any:
        """The sum of the replies, or None if a worker has left."""
        client, futures = self._client, list[Any]()
        try:
            for home, own in self._homes.items():
                futures += client.map(
                    task,
                    [self._blocks[k] for k in own],
                    [self._matrices[k] for k in own],
                    [self._blocks[k].key[1] for k in own],  # Dask would resolve a whole key
                    key=self._keys(len(own)),
                    workers=[home],
                )
            while len(futures) > FAN_IN:
                groups = in_groups(futures)
                sums = client.map(added, groups, key=self._keys(len(groups)))
                _release(futures)
                futures = sums
            return self._awaited(futures)
        finally:
            _release(futures)

    def _awaited(self, futures: list[Any]) -> Any:
        client, wait = self._client, FIRST_WAIT

        async def gather() -> Any:
            return await client.gather(futures, asynchronous=True)

        # Never cancelled: a client's gathers share one transfer, and that would break it.
        replies = asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)
        while True:
            with suppress(TimeoutError):
                replies.exception(wait)
            if replies.done():
                return added(replies.result())
            if any(future.status == "error" for future in futures):
                client.gather(futures)
            if not self._homes.keys() <= client.nthreads().keys():
                return None
            wait *= 2

    def release(self) -> None:
        _release(self._blocks + self._chunks)
        self._chunks, self._blocks, self._matrices, self._homes = [], [], [], {}


class _Task:
    """Opaque to Dask, which would search and hash the arguments of a partial."""

    def __init__(self, operation: Callable[[Any], Any], name: str, changes: bool) -> None:
        self.operation, self.name, self.changes = operation, name, changes

    def __call__(self, block: Any, matrices: list[Any], number: int) -> Any:
        reply = operate(self.operation, block, matrices)
        if self.changes:
            # The store is the event loop's, which gets to this before it hears of the reply.
            worker = distributed.get_worker()
            worker.loop.add_callback(_store_again, worker.data, (self.name, number), block)
        return reply


def _store_again(store: Any, key: tuple[str, int], block: Any) -> None:
    if key in store:  # else the solve has ended
        store[key] = block


def _release(futures: list[Any]) -> None:
    """Now, as a traceback may keep them from being collected."""
    for future in futures:
        future.release()
