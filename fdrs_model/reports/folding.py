"""Rows that one loop wrote, shown as one. Terms that merely look alike keep their own."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fdrs_model.reports.roles import Row

SIBLINGS = 3  # this many look-alikes are listed one by one
SURELY_A_LOOP = 20  # more look-alikes than anyone writes by hand
MOST_NAMES = 12  # of variables that are declared alike
MOST_ROWS = 40  # about a screenful, after which the rest are only counted
NUMBER = re.compile(r"(?<![\w)\]])-?\d[\d.]*(e[-+]?\d+)?|\d+")
UNNAMED = re.compile(r"\bvar(\d+)")  # CVXPY's name for a variable that was given none


def folded(listed: list[Row]) -> list[Row]:
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for k, row in enumerate(listed):
        text = _declared(row)[1] if row.is_declaration else NUMBER.sub("#", row.term)
        alike[text, row.role, row.why, row.is_declaration].append(k)
    shown: dict[int, Row] = {}
    for group in (loop for places in alike.values() for loop in _loops(listed, places)):
        if len(group) <= SIBLINGS:
            shown |= {k: listed[k] for k in group}
        else:
            shown[group[0]] = _as_one([listed[k] for k in group])
    return _cut_short([shown[k] for k in sorted(shown)])


def _loops(listed: list[Row], places: list[int]) -> list[list[int]]:
    """Unnamed variables all look alike. A loop uses the same ones, or makes them at even steps."""
    if len(places) > SURELY_A_LOOP or listed[places[0]].is_declaration:
        return [places]
    ids = [tuple(map(int, UNNAMED.findall(listed[k].term))) for k in places]
    if len(set(map(len, ids))) == 1 and not np.diff(ids, n=2, axis=0).any():
        return [places]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for k, own in zip(places, ids, strict=True):
        groups[own].append(k)
    return list(groups.values())


def _declared(row: Row) -> tuple[str, str]:
    """The variable's name, and its attributes."""
    name, _, attributes = row.term.rpartition(" (")
    return name, f"({attributes}"


def _as_one(group: list[Row]) -> Row:
    first = group[0]
    if not first.is_declaration:
        return replace(first, term=f"{first.term} … and {len(group) - 1:,} more")
    names = ", ".join(_declared(row)[0] for row in group[:MOST_NAMES])
    more = f" … and {len(group) - MOST_NAMES:,} more" * (len(group) > MOST_NAMES)
    return replace(first, term=f"{names}{more} {_declared(first)[1]}")


def _cut_short(listed: list[Row]) -> list[Row]:
    """Beyond a screenful, the rest are counted by kind, and no one of them stands for others."""
    if len(listed) <= MOST_ROWS + SIBLINGS:
        return listed
    kinds: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in listed[MOST_ROWS:]:
        kinds[row.role, row.why].append(row)
    return listed[:MOST_ROWS] + [
        rest[0] if len(rest) == 1 else Row(f"({len(rest):,} rows are not shown)", *kind)
        for kind, rest in kinds.items()
    ]
