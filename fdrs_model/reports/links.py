"""What is printed of a model's integers, and of the variables that they switch."""

import numpy as np

from fdrs_model.canon.expressions.naming import describe
from fdrs_model.integers.structure.found import Structure
from fdrs_model.linear.arrays import Indices
from fdrs_model.solving.snapshot import Snapshot

MOST_LISTED = 6  # pairs of a variable and its switch


def integer_notes(snapshot: Snapshot) -> list[tuple[str, str]]:
    if not (count := snapshot.integers.size):
        return []
    notes = [
        ("integers", f"{_entries(count)}, by branch and bound; the roles are the relaxation's")
    ]
    links = Structure.of(snapshot.model, snapshot.integers).links
    owners = np.full(snapshot.model.size, -1)
    for k, placement in enumerate(snapshot.placements):
        owners[placement.columns] = k
    kinds = np.column_stack([owners[links.columns], owners[links.switches], links.ons])
    found = [kind for kind in np.unique(kinds, axis=0) if kind.min() >= 0]
    for kind in found[:MOST_LISTED]:
        own: Indices = np.flatnonzero((kinds == kind).all(axis=1))
        variable, switch = (describe(snapshot.placements[k].leaf) for k in kind[:2])
        rests, columns = links.rests[own], np.unique(links.columns[own])
        rest_at = f"{rests[0]:g}" if (rests == rests[0]).all() else "a constant"
        signs = set(links.signs[own].tolist())
        is_half = len(signs) == 1 and np.isin(columns, np.delete(links.columns, own)).all()
        how = "" if not is_half else "at most " if signs == {1.0} else "at least "
        text = f"{variable} is {how}{rest_at} unless {switch} is {kind[2]}"
        notes.append(("link", f"{text} ({_entries(columns.size)})"))
    if len(found) > MOST_LISTED:
        notes.append(("link", f"and {len(found) - MOST_LISTED} more"))
    return notes


def _entries(count: int) -> str:
    return f"{count:,} {'entry' if count == 1 else 'entries'}"
