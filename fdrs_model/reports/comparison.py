"""FDRS beside the installed solvers, all timed and judged alike."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from math import isfinite
from numbers import Real
from typing import Any

import cvxpy as cp

from fdrs_model.canon.answers.any_solver import Judged
from fdrs_model.canon.answers.writing import KEY
from fdrs_model.canon.expressions.constants import missing_value
from fdrs_model.canon.expressions.identities import next_id
from fdrs_model.canon.expressions.naming import printable
from fdrs_model.reports import plots
from fdrs_model.reports.processes import Runner
from fdrs_model.reports.table import Shown, Table, duration
from fdrs_model.reports.worker import UNSUPPORTED, Attempt, Job

FEASIBLE = 1e-4  # relative violation: what the loosest built-in solvers aim for
PRICE = 100.0  # a violation buys objective, so the best answer is chosen after charging for it
ZERO = 1e-6  # a best objective below this is zero to most solvers, so distances are absolute
FAR = 1e-3  # a plot marks an answer this far from the best
REPEAT_BELOW = (1.0, 0.1)  # seconds under which a second and a third run are worth their time
LONGEST = 1e6  # seconds; timers overflow at an infinite limit
ANSWERED = (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)


@dataclass(frozen=True)
class Entry:
    """One solver's row. What it did not give is None."""

    solver: str
    status: str
    seconds: float | None
    iterations: int | None
    objective: float | None
    distance: float | None  # from the best feasible objective, relative to it
    violation: float | None
    feasible: bool | None
    message: str


@dataclass(frozen=True, repr=False)
class Comparison(Shown):
    """Print it, `plot` it, or take its `records`."""

    entries: tuple[Entry, ...]
    left_out: tuple[str, ...]  # the installed solvers that cannot take the problem

    def records(self) -> list[dict[str, Any]]:
        """A dict for each row, as `pandas.DataFrame` and `csv.DictWriter` take them."""
        return [asdict(entry) for entry in self.entries]

    def plot(self, ax: Any = None) -> Any:
        """Draw the times, in gray where the answer falls short, and return the figure."""
        bars = [
            plots.Bar(entry.solver, entry.seconds, _shortfall(entry), entry.solver == KEY)
            for entry in self.entries
        ]
        return plots.times(bars, ax)

    def _table(self) -> Table:
        header = ("solver", "status", "time", "iterations", "objective", "from best", "violation")
        notes = [(entry.solver, entry.message) for entry in self.entries if entry.message]
        if self.left_out:
            notes.append(("cannot take this problem:", ", ".join(self.left_out)))
        return Table("", header, tuple(map(_cells, self.entries)), tuple(notes), (2, 3, 4, 5, 6))

    def __repr__(self) -> str:
        return str(self)


def compare(
    problem: cp.Problem,
    solvers: Iterable[str] | None = None,
    *,
    time_limit: float = 60.0,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    gp: bool = False,
    qcp: bool = False,
) -> Comparison:
    """Solve the problem with FDRS and with `solvers`: by default, all installed that take it.

    Each starts cold, in a child process that is killed after `time_limit` seconds, and the problem
    is left as it was. A time is that of the whole `problem.solve`; a quick solve is repeated and
    its best time kept. `options` gives keywords by solver: {"SCS": {"eps": 1e-6}, "FDRS": {…}}.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"fm.compare takes a cvxpy.Problem, and got a {type(problem).__name__}.")
    if isinstance(time_limit, bool) or not isinstance(time_limit, Real) or not time_limit > 0:
        raise ValueError(f"time_limit must be a positive number of seconds, and is {time_limit!r}.")
    for parameter in problem.parameters():
        if parameter.sparse_idx is None and parameter.value is None:
            raise missing_value(parameter)
    keywords = _keywords(_names(solvers), options or {}, {"gp": gp, "qcp": qcp})
    limit = min(float(time_limit), LONGEST)
    with Runner(Job(problem.objective, problem.constraints, keywords, limit, next_id())) as runner:
        attempts = {name: _quickest(runner, name) for name in keywords}
    refused = [name for name in attempts if attempts[name].status == UNSUPPORTED and name != KEY]
    left_out = tuple(refused) if solvers is None else ()
    best = _best([a.judged for a in attempts.values() if a.judged], problem.objective)
    entries = (_entry(name, a, best) for name, a in attempts.items() if name not in left_out)
    return Comparison(tuple(entries), left_out)


def _names(solvers: Iterable[str] | None) -> list[str]:
    installed = cp.installed_solvers()
    asked = installed if solvers is None else [solvers] if isinstance(solvers, str) else solvers
    names = list(dict.fromkeys([KEY, *(str(name).upper() for name in asked)]))
    for name in names[1:]:
        if name not in installed:
            raise ValueError(
                f"The solver {printable(name)} is not installed. These are: {', '.join(installed)}."
            )
    return names


def _keywords(
    names: list[str], options: Mapping[str, Mapping[str, Any]], shared: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    keywords = {name: dict(shared) for name in names}
    for name, own in options.items():
        if name.upper() not in keywords or not isinstance(own, Mapping):
            raise ValueError(
                f"options maps a solver among {', '.join(names)} to its keywords, as in "
                f"{{'FDRS': {{'eps_rel': 1e-7}}}}, and has {name!r}: {own!r}."
            )
        keywords[name.upper()] |= own
    return keywords


def _quickest(runner: Runner, solver: str) -> Attempt:
    """A repeat leaves out what a process pays once, such as imports."""
    best = runner.attempt(solver)
    for limit in REPEAT_BELOW:
        solved = best.status in (*cp.settings.SOLUTION_PRESENT, *cp.settings.INF_OR_UNB)
        if not solved or best.seconds is None or best.seconds >= limit:
            break
        again = runner.attempt(solver)
        if again.status == best.status and again.seconds and again.seconds < best.seconds:
            best = again
    return best


def _best(answers: list[Judged], objective: Any) -> float | None:
    sign = 1 if isinstance(objective, cp.Minimize) else -1

    def merit(answer: Judged) -> float:
        return sign * answer.objective + PRICE * answer.relative_violation * abs(answer.objective)

    feasible = [a for a in answers if a.relative_violation <= FEASIBLE and isfinite(a.objective)]
    return min(feasible, key=merit).objective if feasible else None


def _entry(solver: str, attempt: Attempt, best: float | None) -> Entry:
    run, judged = (solver, attempt.status, attempt.seconds, attempt.iterations), attempt.judged
    if judged is None:
        return Entry(*run, None, None, None, None, attempt.message)
    feasible, distance = judged.relative_violation <= FEASIBLE, None
    if best is not None and feasible:
        distance = abs(judged.objective - best) / (abs(best) if abs(best) > ZERO else 1.0)
    return Entry(*run, judged.objective, distance, judged.violation, feasible, attempt.message)


def _cells(entry: Entry) -> tuple[str, ...]:
    def cell(value: float | None, form: str) -> str:
        return "" if value is None else "0" if value == 0 else format(value, form)

    return (
        entry.solver,
        entry.status,
        "" if entry.seconds is None else duration(entry.seconds),
        cell(entry.iterations, ","),
        cell(entry.objective, "#.7g"),
        "not feasible" if entry.feasible is False else cell(entry.distance, ".0e"),
        cell(entry.violation, ".0e"),
    )


def _shortfall(entry: Entry) -> str:
    if entry.status not in ANSWERED:
        return entry.status
    if entry.feasible is False:
        return "not feasible"
    return f"{entry.distance:.0e} from best" if (entry.distance or 0.0) > FAR else ""
