"""`fm.conflict`: which constraints of an infeasible problem cannot hold together."""

import os
import shutil
import sys
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp

from fdrs_model.canon.caller import warn
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.integers.solve import solve as solve_real
from fdrs_model.reports import relaxations
from fdrs_model.reports.indices import listed
from fdrs_model.reports.progress import BAR, QUIET, REDRAW
from fdrs_model.reports.table import Shown, Table, duration, encodable
from fdrs_model.solving import options as keywords
from fdrs_model.solving.conflicts import implied, rows
from fdrs_model.solving.conflicts.focus import MANY_ROWS
from fdrs_model.solving.conflicts.relaxation import Relaxation, Relaxer
from fdrs_model.solving.conflicts.search import Found, Part, search
from fdrs_model.solving.conflicts.trials import Trials
from fdrs_model.solving.scope import with_room

OPTIONS = ["eps_abs", "eps_rel", "max_iters", "gp", "qcp"]


@dataclass(frozen=True, eq=False, repr=False)
class Conflict(Shown):
    """Constraints that cannot hold together, given the variables' bounds and the atoms' domains."""

    constraints: list[Any]  # the user's own objects, in the problem's order
    rows: list[list[Any] | None]  # of each, the indices that take part; None if not examined
    irreducible: bool  # without any one of them, the rest were shown to be feasible
    proved: bool  # False if even the whole problem was left undecided
    solves: int
    _shown: Table
    relaxations: list[Relaxation | None] = field(default_factory=list)  # of each; None if unknown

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
    `verbose=True` shows it at once, and `False` never. It also finds how far each constraint alone
    must be relaxed: `relax=True` for all of a long list, and `False` for none. `options` are `gp`,
    `qcp`, `eps_abs`, `eps_rel` and `max_iters`, for each solve.
    """
    relax = options.pop("relax", None)
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"fm.conflict takes a cvxpy.Problem, and got a {type(problem).__name__}.")
    if unknown := [name for name in options if name not in OPTIONS]:
        raise ValueError(
            f"fm.conflict has no option {unknown[0]!r}. "
            f"It takes time_limit, verbose, relax, {', '.join(OPTIONS)}."
        )
    if relax is not None and not isinstance(relax, bool):
        raise ValueError(f"relax must be True, False or None, and is {relax!r}.")
    given = options | {"time_limit": time_limit, "verbose": verbose}
    line = _StatusLine(verbose)
    trials = Trials(*keywords.parse(problem, (), given), line.update, solve_real)
    try:
        found = search(problem, trials)
        least, sequel = _relaxed(found, problem, trials, relax)
    finally:
        line.close()
    if found is None:
        return None
    table = replace(_tabulated(found, problem), sequel=sequel, wraps=True)
    if not found.proved:
        warn(f"fm.conflict could not tell whether the problem is feasible: {found.doubt}.")
    own = [part for part in found.parts if part.implied is None]
    taken = [None if p.rows is None else rows.indices(p.constraint, p.rows) for p in own]
    constraints = [part.constraint for part in own]
    amounts, is_sure = [least.get(part) for part in own], found.doubt is None
    return Conflict(constraints, taken, is_sure, found.proved, trials.solves, table, amounts)


def _relaxed(
    found: Found | None, problem: cp.Problem, trials: Trials, relax: bool | None
) -> tuple[dict[Part, Relaxation | None], Table | None]:
    if found is None or not found.proved or relax is False:
        return {}, None
    relaxer = Relaxer(problem, found.parts, trials)
    least = relaxations.relaxations(found.parts, relaxer, trials, every=bool(relax))
    skipped = sum(map(relaxer.applies, found.parts)) - len(least)
    return least, relaxations.tabulated(least, skipped, trials) if least else None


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
    notes += _spread(found)
    if found.doubt:
        notes.append(("not proved irreducible", f"{found.doubt}, so fewer may conflict"))
    elif count > 1:
        title += " Without any one of them, the rest can."
    return Table(title, ("constraint", "rows", "from"), cells, tuple(notes))


def _spread(found: Found) -> list[tuple[str, str]]:
    """For a conflict that takes many rows. The problem may have a shorter one with more members."""
    most = max(
        (p.rows.size for p in found.parts if p.rows is not None and not p.implied), default=0
    )
    if most < MANY_ROWS:
        return []
    notes = [("many rows", "this conflict builds up over many, and no few were found to have it")]
    if (worst := found.worst) and worst.rows is not None and 2 * worst.rows.size < most:
        where = f"{describe(worst.constraint)}, at {_rows(worst)}"
        notes.append(("worst rows", f"with other constraints, these conflict too: {where}"))
    return notes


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
    return listed(rows.indices(part.constraint, part.rows))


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
