"""Entries of a variable or a constraint, as the user would index them, in a few words."""

from itertools import groupby
from typing import Any

MOST_RUNS = 12  # that are listed in full
SAMPLE = 3  # of a longer list


def listed(indices: list[Any]) -> str:
    """They are sorted: numbers for a vector, and tuples for a matrix."""
    runs = _blocks(indices) if isinstance(indices[0], tuple) else _runs(indices)
    if len(runs) > MOST_RUNS:
        runs = [*runs[:SAMPLE], f"… ({len(indices):,} in all)"]
    return ", ".join(runs)


def _runs(indices: list[int]) -> list[str]:
    """Four or more in a row are shown by their ends."""
    groups: list[list[int]] = []
    for index in indices:
        if not groups or index != groups[-1][-1] + 1:
            groups.append([])
        groups[-1].append(index)
    return [f"{g[0]} to {g[-1]}" if len(g) > 3 else ", ".join(map(str, g)) for g in groups]


def _blocks(indices: list[tuple[int, ...]]) -> list[str]:
    """Neighbouring rows of a matrix that have the same entries are taken together."""
    groups: list[list[tuple[int, ...]]] = []
    last = None
    for first, own in groupby(indices, key=lambda index: index[0]):
        row = list(own)
        rests = [index[1:] for index in row]
        if last != (first - 1, rests):
            groups.append([])
        groups[-1] += row
        last = first, rests
    return [text for group in groups for text in _block(group)]


def _block(indices: list[tuple[int, ...]]) -> list[str]:
    """Three or more that fill a block, such as one row of a matrix, are shown as that block."""
    ends, count = [(min(axis), max(axis)) for axis in zip(*indices, strict=True)], 1
    for low, high in ends:
        count *= high - low + 1
    if count != len(indices) or count < 3:
        return [str(index) for index in indices]
    sides = (str(low) if low == high else f"{low} to {high}" for low, high in ends)
    return [f"({', '.join(sides)})"]
