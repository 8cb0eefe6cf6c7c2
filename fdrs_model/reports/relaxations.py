"""The table of how far each constraint of a conflict must be relaxed."""

import math
import re
from collections import Counter

import numpy as np

from fdrs_model.canon.expressions.naming import describe
from fdrs_model.reports.table import Table
from fdrs_model.solving.conflicts import rows
from fdrs_model.solving.conflicts.relaxation import Relaxation, Relaxer
from fdrs_model.solving.conflicts.search import Part
from fdrs_model.solving.conflicts.trials import Trials

MOST_RELAXED = 24  # by default, as each takes a solve of the whole problem
MOST_ROWS = 3  # named in one cell
VISIBLE = 1e-4  # of the largest amount; a smaller one would not show in the total's digits


def relaxations(
    parts: list[Part], relaxer: Relaxer, trials: Trials, every: bool
) -> dict[Part, Relaxation | None]:
    """In the order of the parts. In a long chain, the few that a loop did not write come first."""
    kinds = {p: re.sub(r"[\d.-]+", "", describe(p.constraint)) for p in parts if relaxer.applies(p)}
    counts, found = Counter(kinds.values()), {}
    chosen = sorted(kinds, key=lambda part: counts[kinds[part]])[: None if every else MOST_RELAXED]
    for k, part in enumerate(chosen):
        trials.doing = f"relaxing {k + 1:,} of {len(chosen):,} constraints"
        found[part] = relaxer.least(part)
    return {part: found[part] for part in parts if part in found}


def tabulated(found: dict[Part, Relaxation | None], skipped: int, trials: Trials) -> Table:
    gp, known = trials.grammar.gp, [own for own in found.values() if own is not None]
    cells = tuple(
        (describe(part.constraint), _total(own, gp), _where(part, own, gp))
        for part, own in found.items()
    )
    title = "The least relaxation of each that alone makes the problem feasible:"
    notes = []
    if any(own.for_this_conflict is not None for own in known):
        notes.append(("not enough", "another conflict remains, so mend this one and ask again"))
    if len(known) < len(found):
        why = trials.stopped or "a solve ended without a verdict, or its kind has no relaxation"
        notes.append(("not known", why))
    if skipped:
        notes.append(("not shown", f"{skipped:,} more, which relax=True works out"))
    return Table(title, ("constraint", "by", "where"), cells, tuple(notes), wraps=True)


def _total(own: Relaxation | None, gp: bool) -> str:
    if own is None:
        return "not known"
    if own.total == math.inf:
        return "not enough"
    return _number(own.total, gp) + " in all" * bool(np.count_nonzero(_sizes(own, gp)) > 1)


def _where(part: Part, own: Relaxation | None, gp: bool) -> str:
    if own is None or own.amounts is None:
        ends = None if own is None else own.for_this_conflict
        return "" if ends is None else f"{_number(ends, gp)} would end this conflict"
    amounts, sizes = np.ravel(own.amounts, order="F"), _sizes(own, gp)
    if amounts.size == 1 or amounts.size != rows.count(part.constraint):
        return ""
    count = np.count_nonzero(sizes)
    largest = np.argsort(-np.round(sizes / (sizes.max() or 1.0), 5), kind="stable")
    named = ", ".join(
        f"{_number(amounts[row], gp)} at {rows.indices(part.constraint, np.array([row]))[0]}"
        for row in largest[: count if count <= MOST_ROWS else MOST_ROWS - 1]
    )
    return f"{count:,} rows, led by {named}" if count > MOST_ROWS else named


def _sizes(own: Relaxation, gp: bool) -> np.ndarray:
    amounts = np.ravel(own.amounts, order="F")
    sizes = np.abs(np.log(amounts) if gp else amounts)
    return sizes * (sizes > VISIBLE * sizes.max())


def _number(value: complex, gp: bool) -> str:
    text = f"{value:,.0f}" if np.isrealobj(value) and 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return "× " * gp + text
