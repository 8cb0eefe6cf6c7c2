"""Passes that load each chunk, use it and let it go."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask

from fdrs_model.cluster.passes.chunks import Read, Table, added, in_groups, operate


class Streamed:
    """One Dask graph a pass. If `keeps`, what was read of each block stays in this process."""

    def __init__(self, tables: Sequence[Table], keeps: bool) -> None:
        self._blocks = [
            (table.reader(span), span, table.matrices, chunks)
            for table in tables
            for span, *chunks in zip(
                table.spans, *(array.to_delayed().ravel() for array in table.aligned), strict=True
            )
        ]
        self.keeps = keeps
        self._kept: list[list[Any] | None] = [[] if keeps else None for _ in self._blocks]

    def total(self, operation: Callable[[Any], Any], check: bool, changes: bool) -> Any:
        replies = [
            dask.delayed(partial(_visit, operation, read, span, matrices, kept, check))(
                *(chunks[:matrices] if kept else chunks)
            )
            for (read, span, matrices, chunks), kept in zip(self._blocks, self._kept, strict=True)
        ]
        while len(replies) > 1:
            replies = [dask.delayed(added)(group) for group in in_groups(replies)]
        # Other processes would change copies of what is kept.
        apart = dask.config.get("scheduler", None) not in ("sync", "synchronous", "single-threaded")
        return replies[0].compute(scheduler="threads" if self.keeps and apart else None)

    def release(self) -> None:
        self._blocks, self._kept = [], []


def _visit(
    operation: Callable[[Any], Any],
    read: Read,
    span: slice,
    matrices: int,
    kept: list[Any] | None,
    check: bool,
    *chunks: Any,
) -> Any:
    block = kept[0] if kept else read(span, chunks, check)
    if kept is not None:
        kept[:] = [block]
    return operate(operation, block, chunks[:matrices])
