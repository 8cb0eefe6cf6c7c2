"""From an infeasible problem to a few of its constraints, and then to their bounds and rows."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.solving.conflicts import implied, rows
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


def search(problem: cp.Problem, trials: Trials) -> Found | None:
    own = list({id(c): c for c in problem.constraints}.values())
    leaves = implied.variables([problem.objective.expr, *own])
    # In a geometric program every argument is positive, and so within its domain.
    domains = [] if trials.grammar.gp else implied.domains(problem.objective.expr)
    boxed = [] if trials.grammar.gp else [leaf for leaf in leaves if leaf.attributes["bounds"]]
    always = [limit.constraint for limit in domains]
    alone = always + [limit.constraint for limit in implied.bounds(boxed)]  # they may be crossed

    trials.doing = "testing the whole problem"
    whole = trials.run(own + alone)
    if whole.feasible:
        return None
    if not whole.infeasible:
        return Found([Part(c, None) for c in own], False, trials.stopped or UNDECIDED)

    trials.share = FOR_CONSTRAINTS
    if (without := trials.run(alone)).infeasible:
        kept, doubt = [], None
    else:
        pruned = _prune(own, always, whole, trials, "constraints")
        kept, boxed = [own[k] for k in pruned.kept], []
        sure = pruned.irreducible and (len(kept) > 1 or without.feasible)
        doubt = None if sure else trials.stopped or UNDECIDED
    trials.share = 1.0
    return Found(_parts(kept, domains, boxed, trials), True, doubt)


def _prune(
    members: list[Any], fixed: list[Any], start: Verdict, trials: Trials, noun: str
) -> Pruned:
    """`start` is the verdict on a list that began with the members."""

    def weights(verdict: Verdict, count: int) -> Vector:
        return np.array([w.max(initial=0.0) for w in verdict.weights[:count]])

    def test(kept: Indices) -> tuple[Verdict, Vector]:
        trials.doing = f"testing {kept.size:,} of {len(members):,} {noun}"
        verdict = trials.run([members[k] for k in kept] + fixed)
        return verdict, weights(verdict, kept.size)

    return prune(weights(start, len(members)), test, trials)


def _parts(own: list[Any], domains: list[Implied], boxed: list[Any], trials: Trials) -> list[Part]:
    leaves = implied.variables([*own, *(limit.constraint for limit in domains), *boxed])
    if trials.grammar.gp:
        limits = implied.bounds(leaf for leaf in leaves if leaf.attributes["bounds"])
        return _with_limits_unexamined(own, [], limits, trials)
    limits = implied.bounds(leaves) + domains
    try:
        return _separated(own, limits, Unbounding(leaves), trials)
    except (Inseparable, cp.DCPError, cp.error.DQCPError):  # convexity may rest on a sign
        return _with_limits_unexamined(own, domains, limits, trials)


def _separated(
    own: list[Any], limits: list[Implied], unbound: Unbounding, trials: Trials
) -> list[Part]:
    """With each bound and domain as a constraint of its own, which can be left out."""
    trials.doing = "testing bounds and domains"
    acting = list(own)
    for constraint in own:
        if inner := implied.domains(constraint, constraint):
            others = [c for c in acting if c is not constraint]
            trial = others + [limit.constraint for limit in limits + inner]
            if trials.run([unbound(c) for c in trial]).infeasible:  # only its domain takes part
                acting, limits = others, limits + inner
    fixed = [unbound(c) for c in acting]
    optional = [unbound(limit.constraint) for limit in limits]
    if limits:
        if not (start := trials.run(optional + fixed)).infeasible:
            raise Inseparable
        kept = _prune(optional, fixed, start, trials, "bounds and domains").kept
        limits, optional = [limits[k] for k in kept], [optional[k] for k in kept]
    found = _rows(fixed + optional, [], trials)
    of_own = dict(zip(map(id, acting), found, strict=False))
    parts = [Part(c, of_own.get(id(c), np.arange(0))) for c in own]
    for limit, taken in zip(limits, found[len(acting) :], strict=True):
        parts.append(Part(limit.constraint, taken, limit))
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
