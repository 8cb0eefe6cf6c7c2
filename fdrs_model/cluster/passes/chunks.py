"""Dask arrays cut into the same blocks of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from fdrs_model.linear.arrays import spans

FAN_IN = 8  # replies that one task adds up, which bounds what any one process receives

# From a block's rows, its chunk of each array, and whether to check them: what stays beside it.
Read = Callable[[slice, Sequence[Any], bool], Any]


def is_dask(array: Any) -> bool:
    return hasattr(array, "__dask_graph__")


def by_rows(array: Any) -> Any:
    """The array with whole rows in each chunk."""
    if array.ndim == 1 or array.numblocks[1] == 1:
        return array
    # Joining the columns alone would make the chunks as many times larger.
    height = max(1, max(array.chunks[0]) // array.numblocks[1])
    return array.rechunk({0: height, 1: -1})


@dataclass(frozen=True, eq=False)
class Table:
    """Arrays of one height, the matrices first, and how to read a block of them."""

    arrays: tuple[Any, ...]
    matrices: int
    reader: Callable[[slice], Read]  # it runs here, so a block gets only its own NumPy rows

    @cached_property
    def aligned(self) -> list[Any]:
        heights = tuple(height for height in self.arrays[0].chunks[0] if height)
        return [array.rechunk({0: heights}) for array in self.arrays]

    @cached_property
    def spans(self) -> list[slice]:
        return spans(list(self.aligned[0].chunks[0]))


def added(replies: Sequence[Any]) -> Any:
    """The sum of numbers, of arrays, or of named tuples of those."""
    first = replies[0]
    if isinstance(first, tuple):
        return type(first)(*map(added, zip(*replies, strict=True)))
    return reduce(np.add, replies)


def in_groups(items: list[Any]) -> list[list[Any]]:
    return [items[start : start + FAN_IN] for start in range(0, len(items), FAN_IN)]


def operate(operation: Callable[[Any], Any], block: Any, matrices: Sequence[Any]) -> Any:
    """One block's share of a pass."""
    with np.errstate(all="ignore"), block.beside(matrices):
        return operation(block)
