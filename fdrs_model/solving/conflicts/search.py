"""From an infeasible problem to a few of its constraints, and then to their bounds and rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.solving.conflicts import implied, rows
from fdrs_model.solving.conflicts.focus import Focus, decide, focus
from fdrs_model.solving.conflicts.implied import Implied, Inseparable, Unbounding
from fdrs_model.solving.conflicts.pruning import Pruned, prune
from fdrs_model.solving.conflicts.trials import UNDECIDED, Trials, Verdict

FOR_CONSTRAINTS = 0.8  # of the time limit, which leaves some for their bounds and rows
PATIENCE = 12  # fruitless trials on rows: a proof for each would take a solve a row


@dataclass(frozen=True, eq=False)
class Part:
    constraint: Any
    rows: Indices | None  # None if they were not examined
    implied: Implied | None = None  # unless it is one of the user's


@dataclass(frozen=True, eq=False)
class Found:
    parts: list[Part]
    proved: bool  # to be infeasible
    doubt: str | None  # why the user's constraints among them are not known to be irreducible
    worst: Part | None = None  # in a large problem, the widest constraint where it is worst off


def search(problem: cp.Problem, trials: Trials) -> Found | None:
    own = list({id(c): c for c in problem.constraints}.values())
    leaves = implied.variables([problem.objective.expr, *own])
    # In a geometric program every argument is positive, and so within its domain.
    domains = [] if trials.grammar.gp else implied.domains(problem.objective.expr)
    boxed = [] if trials.grammar.gp else [leaf for leaf in leaves if leaf.attributes["bounds"]]
    always = [limit.constraint for limit in domains]
    alone = always + [limit.constraint for limit in implied.bounds(boxed)]  # they may be crossed

    trials.doing = "testing the whole problem"
    whole, worst = decide(own, alone, domains, trials)
    if whole.feasible:
        return None
    if not whole.infeasible:
        return Found([Part(c, None) for c in own], False, trials.stopped or UNDECIDED)

    def decided(some: list[Any]) -> Verdict:
        return decide(some, always, domains, trials)[0]

    trials.share, near = FOR_CONSTRAINTS, None
    if (without := trials.run(alone)).infeasible:
        kept, doubt = [], None
    else:
        near = worst = worst or focus(own, domains, trials)
        members, weights = (near.own, near.weights) if near else (own, _weights(whole, len(own)))
        pruned = _prune(members, weights, decided, trials, "constraints")
        kept, boxed = [members[k] for k in pruned.kept], []
        if len(kept) < len(members):  # what is left may conflict in other rows
            near = focus(kept, domains, trials)
            near = near if near and len(near.own) == len(kept) else None
        sure = pruned.irreducible and (len(kept) > 1 or without.feasible)
        doubt = None if sure else trials.stopped or UNDECIDED
    trials.share = 1.0
    return Found(_parts(kept, domains, boxed, near, trials), True, doubt, _widest(worst))


def _widest(near: Focus | None) -> Part | None:
    if near is None or not near.own:
        return None
    constraint = max(near.own, key=rows.count)
    return Part(constraint, near.taken[id(constraint)])


def _weights(verdict: Verdict, count: int) -> Vector:
    """Of the first so many constraints that it was given."""
    return np.array([w.max(initial=0.0) for w in verdict.weights[:count]])


def _prune(
    members: list[Any],
    weights: Vector,
    run: Callable[[list[Any]], Verdict],
    trials: Trials,
    noun: str,
) -> Pruned:
    def test(kept: Indices) -> tuple[Verdict, Vector]:
        trials.doing = f"testing {kept.size:,} of {len(members):,} {noun}"
        verdict = run([members[k] for k in kept])
        return verdict, _weights(verdict, kept.size)

    return prune(weights, test, trials)


def _parts(
    own: list[Any], domains: list[Implied], boxed: list[Any], near: Focus | None, trials: Trials
) -> list[Part]:
    leaves = implied.variables([*own, *(limit.constraint for limit in domains), *boxed])
    if trials.grammar.gp:
        limits = implied.bounds(leaf for leaf in leaves if leaf.attributes["bounds"])
        return _with_limits_unexamined(own, [], limits, trials)
    limits = implied.bounds(leaves) + domains
    try:
        if near:
            return _separated(own, near.limits, near.taken, Unbounding(leaves), trials)
        return _separated(own, limits, {}, Unbounding(leaves), trials)
    except (Inseparable, cp.DCPError, cp.error.DQCPError):  # convexity may rest on a sign
        return _with_limits_unexamined(own, domains, limits, trials)


def _separated(
    own: list[Any],
    limits: list[Implied],
    taken: dict[int, Indices],
    unbound: Unbounding,
    trials: Trials,
) -> list[Part]:
    """With each bound and domain as a constraint of its own, which can be left out. Only the
    rows that are `taken` are looked at, of the constraints whose ids it has."""

    def among(constraint: Any) -> Indices:
        return taken.get(id(constraint), np.arange(rows.count(constraint)))

    def cut(constraint: Any) -> Any:
        return rows.restricted(unbound(constraint), among(constraint))

    trials.doing = "testing bounds and domains"
    acting = list(own)
    for constraint in own:
        if inner := implied.domains(constraint, constraint):
            others = [c for c in acting if c is not constraint]
            trial = others + [limit.constraint for limit in limits + inner]
            if trials.run([cut(c) for c in trial]).infeasible:  # only its domain takes part
                acting, limits = others, limits + inner
    fixed = [cut(c) for c in acting]
    optional = [cut(limit.constraint) for limit in limits]
    if limits:
        if not (start := trials.run(optional + fixed)).infeasible:
            raise Inseparable
        weights = _weights(start, len(optional))
        noun = "bounds and domains"
        kept = _prune(optional, weights, lambda some: trials.run(some + fixed), trials, noun).kept
        limits, optional = [limits[k] for k in kept], [optional[k] for k in kept]
    members = acting + [limit.constraint for limit in limits]
    found = [
        taken.get(id(c)) if own_rows is None else among(c)[own_rows]
        for c, own_rows in zip(members, _rows(fixed + optional, [], trials), strict=True)
    ]
    of_own = dict(zip(map(id, acting), found, strict=False))
    parts = [Part(c, of_own.get(id(c), np.arange(0))) for c in own]
    for limit, own_rows in zip(limits, found[len(acting) :], strict=True):
        parts.append(Part(limit.constraint, own_rows, limit))
    return parts + [part for c in acting for part in _inner_suspects(c, of_own[id(c)])]


def _inner_suspects(constraint: Any, taken: Indices | None) -> list[Part]:
    """An atom cannot be tested without its domain. That may act apart from the rows shown if it
    covers other rows too, or cuts off a function that would go on, as it does x³."""
    whole = taken is not None and taken.size == rows.count(constraint)
    return [
        Part(limit.constraint, None, limit)
        for limit in implied.domains(constraint, constraint)
        if not whole or limit.cuts_off
    ]


def _with_limits_unexamined(
    own: list[Any], domains: list[Implied], limits: list[Implied], trials: Trials
) -> list[Part]:
    found = _rows(own, [limit.constraint for limit in domains], trials)
    return [Part(c, taken) for c, taken in zip(own, found, strict=True)] + [
        Part(limit.constraint, None, limit) for limit in limits
    ]


def _rows(constraints: list[Any], fixed: list[Any], trials: Trials) -> list[Indices | None]:
    """Rows of each that are still infeasible together. A constraint of one row keeps it."""
    counts = np.array([rows.count(c) for c in constraints], dtype=np.intp)
    wide = np.flatnonzero(counts > 1)
    found: list[Indices | None] = [None if n > 1 else np.arange(n) for n in counts]
    fixed = fixed + [c for c, n in zip(constraints, counts, strict=True) if n <= 1]
    ends = np.cumsum(counts[wide])

    def by_constraint(kept: Indices) -> list[Indices]:
        pieces = np.split(kept, np.searchsorted(kept, ends[:-1]))
        return [piece - start for piece, start in zip(pieces, ends - counts[wide], strict=True)]

    def test(kept: Indices) -> tuple[Verdict, Vector]:
        trials.doing = f"testing {kept.size:,} of {ends[-1]:,} rows"
        pairs = zip(wide, by_constraint(kept), strict=True)
        cut = [(rows.restricted(constraints[k], taken), taken) for k, taken in pairs if taken.size]
        verdict = trials.run([c for c, _ in cut] + fixed)
        # Each is needed, whatever its units, so its rows are weighed against its own heaviest.
        weights = [w / (w.max() or 1.0) for w in verdict.weights[: len(cut)]]
        return verdict, np.concatenate([np.zeros(0), *weights])

    if wide.size:
        verdict, weights = test(np.arange(ends[-1]))
        if verdict.infeasible:
            kept = prune(weights, test, trials, PATIENCE).kept
            for k, taken in zip(wide, by_constraint(kept), strict=True):
                found[k] = taken
    return found
