"""Each of the user's terms, with its role in f, g or V and the reason."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace

from fdrs_model.canon.expressions.naming import atom_name
from fdrs_model.dsl.custom import CustomAtom
from fdrs_model.engine.primal_dual.parts import Parts
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.exponential import NegLog
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Ball1, Ball2, Norm2, SumLargest
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import Huber, QuadForm, Square
from fdrs_model.functions.remote import RemoteSum, has_remote_copies
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.functions.spectral import LambdaMax, NegLogDet, PSDCone
from fdrs_model.functions.term import Source, Term
from fdrs_model.solving.snapshot import Snapshot
from fdrs_model.theory.algorithm.on_programs import copied_terms

SIBLINGS = 3  # this many look-alikes are listed one by one
MOST_ROWS = (
    24  # beyond a screenful, terms with one role and reason share a row whatever their names
)
NUMBER = re.compile(r"(?<![\w)\]])-?\d[\d.]*(e[-+]?\d+)?|\d+")
NOUNS: dict[type, str] = {
    Box: "bounds",
    PiecewiseLinear: "piecewise linear",
    Square: "quadratic",
    QuadForm: "quadratic",
    Huber: "Huber",
    RemoteSum: "rows on Dask",
    Norm2: "2-norm",
    Ball1: "1-norm ball",
    Ball2: "2-norm ball",
    NegLog: "logarithm",
    NegLogDet: "log-determinant",
    LogSumExp: "log-sum-exp",
    LambdaMax: "largest eigenvalues",
    SumLargest: "largest entries",
    PSDCone: "semidefinite cone",
    SecondOrderCone: "second-order cone",
}


@dataclass(frozen=True)
class Row:
    term: str
    role: str
    why: str
    lowered: tuple[type, ...]
    count: int = 1

    @property
    def cells(self) -> tuple[str, str, str]:
        more = f" … and {self.count - 1} more" if self.count > 1 else ""
        return self.term + more, self.role, self.why


def rows(
    snapshot: Snapshot, route: str, in_metric: tuple[bool, ...], primal_dual: Parts | None
) -> list[Row]:
    """In the order written. `in_metric` says which smooth terms the lifted route factorizes, and
    `primal_dual` has the parts of that route, if it is taken."""
    found: dict[Source, dict[tuple[str, str], None]] = defaultdict(dict)
    roles = _roles(snapshot, route, in_metric)
    for term, role, why in _primal_dual_roles(snapshot, primal_dual) if primal_dual else roles:
        for source in term.sources:
            found[source][role, why] = None
    listed: list[Row] = []
    read = zip(snapshot.names(), snapshot.fragments, snapshot.lowered, strict=True)
    for name, fragment, lowered in read:
        parts = list(found[fragment.source])
        absorbed = parts and (lowered or not fragment.terms)  # by cones, or with a slack variable
        if fragment.linear and not absorbed:
            parts.append(("g", "linear"))
        idle = "needs no term of its own" if fragment.terms else "constant"
        role = ", ".join(letter for letter in "fgV" if any(letter == part[0] for part in parts))
        why = "; ".join(part[1] for part in parts) or idle
        if lowered:
            own = lowered == (CustomAtom,)
            why = (
                "your own: its epigraph"
                if own
                else f"{', '.join(map(atom_name, lowered))} lowered to cones"
            )
        row = Row(name, role or "none", why, lowered)
        if snapshot.reduction is None or (role and row not in listed[-1:]):
            listed.append(row)
    listed = _collapsed(listed, lambda row: (NUMBER.sub("#", row.term), row.role, row.why))
    return listed if len(listed) <= MOST_ROWS else _collapsed(listed, lambda r: (r.role, r.why))


def _roles(
    snapshot: Snapshot, route: str, in_metric: tuple[bool, ...]
) -> Iterator[tuple[Term, str, str]]:
    program = snapshot.simplified.program
    for k, term in enumerate(program.smooth):
        if has_remote_copies(term.function):
            yield term, "f", "rows on Dask: prox on a copy of its argument, beside the data"
            continue
        how = "its curvature is in the metric" if in_metric and in_metric[k] else "gradient step"
        if not getattr(term.function, "lipschitz_known", True):
            how = "gradient step, with backtracking"
        squared = "squared, so " if snapshot.simplified.squared else ""
        yield term, "g", f"{squared}smooth ({_noun(term)}): {how}{_marked(term)}"
    for term in snapshot.simplified.ridges:
        yield term, "g", f"smooth (diagonal quadratic){_marked(term)}"
    copied = set(copied_terms(program)) if route == "plain" else set()
    for term in program.proximal:
        if term.is_equality and term.selection and snapshot.simplified.contradiction:
            yield term, "f", "bounds"  # crossed ones are merged into a point
            continue
        if term.is_equality and route in ("lifted", "plain"):
            yield term, "V", "linear equality"
            continue
        if route in ("forward", "working set"):
            where = "on the variable" if len(program.proximal) == 1 else "within one joint prox"
        elif route == "plain" and term not in copied:
            where = "on the variable"
        else:
            where = f"on a copy of {'the variable' if term.selection else 'its argument'}"
        action = "projection" if term.function.indicator else "prox"
        yield term, "f", f"{_noun(term)}: {action} {where}{_marked(term)}"


def _primal_dual_roles(snapshot: Snapshot, parts: Parts) -> Iterator[tuple[Term, str, str]]:
    program = snapshot.simplified.program
    for term in snapshot.simplified.ridges:
        yield term, "g", f"smooth (diagonal quadratic){_marked(term)}"
    for term in program.smooth + program.proximal:
        if term in parts.forward:
            yield term, "g", f"smooth ({_noun(term)}): gradient step{_marked(term)}"
            continue
        action = "projection" if term.function.indicator else "prox"
        how = f"{action} on {'the variable' if term.selection else 'its argument'}"
        if term in parts.found:
            how = f"{action}, as probing found {parts.found[term]}"
        yield term, "f", f"{_noun(term)}: {how}{_marked(term)}"


def _marked(term: Term) -> str:
    return ", as marked" if term.role else ""


def _noun(term: Term) -> str:
    function = term.function
    if isinstance(function, Custom):
        return "your own"
    if term.is_equality:
        return "linear equality"
    if isinstance(function, Bounded):
        return f"{_noun(replace(term, function=function.inner))} with bounds"
    noun = next((NOUNS[kind] for kind in type(function).__mro__ if kind in NOUNS), None)
    return noun or re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(function).__name__).lower()


def _collapsed(listed: list[Row], key: Callable[[Row], Hashable]) -> list[Row]:
    keys = [key(row) for row in listed]
    groups: dict[Hashable, list[Row]] = defaultdict(list)
    for name, row in zip(keys, listed, strict=True):
        groups[name].append(row)
    kept = []
    for name, row in zip(keys, listed, strict=True):
        group = groups[name]
        if len(group) <= SIBLINGS:
            kept.append(row)
        elif row is group[0]:
            kept.append(replace(row, count=sum(member.count for member in group)))
    return kept
