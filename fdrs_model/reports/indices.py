"""Entries of a variable or a constraint, as the user would index them, in a few words."""

from typing import Any

MOST_RUNS = 6  # in one cell


def listed(indices: list[Any]) -> str:
    """They are sorted: numbers for a vector, and tuples for a matrix."""
    runs = _boxes(indices) if isinstance(indices[0], tuple) else _runs(indices)
    more = f", … ({len(indices):,} in all)" * (len(runs) > MOST_RUNS)
    return ", ".join(runs[:MOST_RUNS]) + more


def _runs(indices: list[int]) -> list[str]:
    """Four or more in a row are shown by their ends."""
    groups: list[list[int]] = []
    for index in indices:
        if not groups or index != groups[-1][-1] + 1:
            groups.append([])
        groups[-1].append(index)
    return [f"{g[0]} to {g[-1]}" if len(g) > 3 else ", ".join(map(str, g)) for g in groups]


def _boxes(indices: list[tuple[int, ...]]) -> list[str]:
    """Three or more that fill a block, such as one row of a matrix, are shown as that block."""
    ends, count = [(min(axis), max(axis)) for axis in zip(*indices, strict=True)], 1
    for low, high in ends:
        count *= high - low + 1
    if count != len(indices) or count < 3:
        return [str(index) for index in indices]
    sides = (str(low) if low == high else f"{low} to {high}" for low, high in ends)
    return [f"({', '.join(sides)})"]
