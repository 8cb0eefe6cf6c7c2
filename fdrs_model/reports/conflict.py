"""`fm.conflict`: which constraints of an infeasible problem cannot hold together."""

import os
import shutil
import sys
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from fdrs_model.canon.caller import warn
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.integers.solve import solve as solve_real
from fdrs_model.reports.progress import BAR, QUIET, REDRAW
from fdrs_model.reports.table import Shown, Table, duration, encodable
from fdrs_model.solving import options as keywords
from fdrs_model.solving.conflicts import implied, rows
from fdrs_model.solving.conflicts.search import Found, Part, search
from fdrs_model.solving.conflicts.trials import Trials
from fdrs_model.solving.scope import with_room

OPTIONS = ["eps_abs", "eps_rel", "max_iters", "gp", "qcp"]
MOST_RUNS = 12  # of rows in one cell


@dataclass(frozen=True, eq=False, repr=False)
class Conflict(Shown):
    """Constraints that cannot hold together, given the variables' bounds and the atoms' domains."""

    constraints: list[Any]  # the user's own objects, in the problem's order
    rows: list[list[Any] | None]  # of each, the indices that take part; None if not examined
    irreducible: bool  # without any one of them, the rest were shown to be feasible
    proved: bool  # False if even the whole problem was left undecided
    solves: int
    _shown: Table

    def _table(self) -> Table:
        return self._shown

    def __repr__(self) -> str:
        return str(self)


@with_room
def conflict(
    problem: cp.Problem,
    time_limit: float | None = None,
    *,
    verbose: bool | None = None,
    **options: Any,
) -> Conflict | None:
    """None if the problem is feasible, and otherwise constraints that cannot hold together.

    The problem need not have been solved, and is left as it was. After `time_limit` seconds, or
    Ctrl-C, it returns the smallest set so far. Progress goes to stderr once the work is long:
    `verbose=True` shows it at once, and `False` never. `options` are `gp`, `qcp`, `eps_abs`,
    `eps_rel` and `max_iters`, for each solve.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"fm.conflict takes a cvxpy.Problem, and got a {type(problem).__name__}.")
    if unknown := [name for name in options if name not in OPTIONS]:
        raise ValueError(
            f"fm.conflict has no option {unknown[0]!r}. "
            f"It takes time_limit, verbose, {', '.join(OPTIONS)}."
        )
    given = options | {"time_limit": time_limit, "verbose": verbose}
    line = _StatusLine(verbose)
    trials = Trials(*keywords.parse(problem, (), given), line.update, solve_real)
    try:
        found = search(problem, trials)
    finally:
        line.close()
    if found is None:
        return None
    table = _tabulated(found, problem)
    if not found.proved:
        warn(f"fm.conflict could not tell whether the problem is feasible: {found.doubt}.")
    own = [part for part in found.parts if part.implied is None]
    taken = [None if p.rows is None else rows.indices(p.constraint, p.rows) for p in own]
    constraints = [part.constraint for part in own]
    return Conflict(constraints, taken, found.doubt is None, found.proved, trials.solves, table)


def _tabulated(found: Found, problem: cp.Problem) -> Table:
    if not found.proved:
        title = f"Could not tell whether the problem is feasible: {found.doubt}."
        return Table(title, (), (), (("not proved", "infeasible, nor any set irreducible"),))
    places = {id(c): f"constraints[{k}]" for k, c in reversed([*enumerate(problem.constraints)])}
    cells = tuple(
        (describe(part.constraint), _rows(part), _origin(part, places)) for part in found.parts
    )
    count = sum(part.implied is None for part in found.parts)
    title = {
        0: "The variables' bounds and the objective's domain conflict, with no constraint at all.",
        1: "This constraint cannot hold.",
    }.get(count, f"These {count:,} constraints cannot hold together.")
    patterns = implied.patterns(part.constraint for part in found.parts)
    declared = ", ".join(f"{leaf.name()} ({name})" for leaf, name in patterns)
    notes = [("as declared", declared)] if patterns else []
    if found.doubt:
        notes.append(("not proved irreducible", f"{found.doubt}, so fewer may conflict"))
    elif count > 1:
        title += " Without any one of them, the rest can."
    return Table(title, ("constraint", "rows", "from"), cells, tuple(notes))


def _origin(part: Part, places: dict[int, str]) -> str:
    if (limit := part.implied) is None:
        return places[id(part.constraint)]
    if isinstance(limit.origin, cp.Variable):
        return f"the declaration of {limit.origin.name()}"
    holder = "the objective" if limit.within is None else places[id(limit.within)]
    return f"the domain of {describe(limit.origin)} in {holder}"


def _rows(part: Part) -> str:
    if part.rows is None:
        return "may take part" if part.implied else "not examined"
    count = rows.count(part.constraint)
    if not part.rows.size:
        return "only its domain" if part.implied is None and count else "none"
    if part.rows.size == count:
        return f"all {count:,}" if count > 1 else ""
    runs = _runs(rows.indices(part.constraint, part.rows))
    more = f", … ({part.rows.size:,} in all)" * (len(runs) > MOST_RUNS)
    return ", ".join(runs[:MOST_RUNS]) + more


def _runs(indices: list[Any]) -> list[str]:
    """Four or more in a row are shown by their ends."""
    if isinstance(indices[0], tuple):
        return [str(index) for index in indices]
    groups: list[list[int]] = []
    for index in indices:
        if not groups or index != groups[-1][-1] + 1:
            groups.append([])
        groups[-1].append(index)
    return [f"{g[0]} to {g[-1]}" if len(g) > 3 else ", ".join(map(str, g)) for g in groups]


class _StatusLine:
    """One line that is redrawn in a terminal. A log gets a few, ever further apart."""

    def __init__(self, verbose: bool | None) -> None:
        self._stream = sys.stderr
        self._live = getattr(sys.stderr, "isatty", bool)() and os.environ.get("TERM") != "dumb"
        self._due = QUIET if verbose is None else 0.0 if verbose else float("inf")
        self._width = 0

    def update(self, trials: Trials) -> None:
        if (seconds := trials.seconds) < self._due:
            return
        self._due = seconds + (REDRAW if self._live else max(QUIET, seconds / 4))
        text = f"fm.conflict: {trials.doing} (solve {trials.solves:,}, {duration(seconds)})"
        if self._live:
            self._width = max(shutil.get_terminal_size().columns - 1, BAR)
            text = "\r" + text[: self._width].ljust(self._width)
        self._say(text + "\n" * (not self._live))

    def close(self) -> None:
        if self._width:
            self._say(f"\r{' ' * self._width}\r")

    def _say(self, text: str) -> None:
        text = encodable(text, getattr(self._stream, "encoding", None))
        print(text, end="", file=self._stream, flush=True)
