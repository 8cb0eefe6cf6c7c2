"""Each of the user's terms, with its role in f, g or V and the reason.

The role is that of the program's term that took it in. The reason is told from the term as it was
read, as the rewrites merge terms of different kinds.
"""

from collections import defaultdict
from dataclasses import dataclass

import cvxpy as cp

from fdrs_model.canon.affine.walk import Fragment, RawTerm
from fdrs_model.canon.expressions.naming import atom_name
from fdrs_model.dsl.custom import CustomAtom
from fdrs_model.engine.primal_dual.parts import Parts
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.remote import has_remote_copies
from fdrs_model.functions.term import Source, Term
from fdrs_model.reports.nouns import noun, why_not_smooth
from fdrs_model.solving.snapshot import Snapshot


@dataclass(frozen=True)
class Row:
    term: str
    role: str
    why: str
    is_declaration: bool = False  # of a variable's attributes


@dataclass(frozen=True, eq=False)
class _Place:
    term: Term
    role: str
    probed: str | None = None  # the structure that was found in its operator


def rows(snapshot: Snapshot, route: str, primal_dual: Parts | None) -> list[Row]:
    """In the order written. `primal_dual` has the parts of that route, if it is taken."""
    places: dict[Source, list[_Place]] = defaultdict(list)
    for place in _places(snapshot, route, primal_dual):
        for source in place.term.sources:
            places[source].append(place)
    listed: list[Row] = []
    read = zip(snapshot.names(), snapshot.nodes, snapshot.fragments, snapshot.lowered, strict=True)
    for k, (name, node, fragment, lowered) in enumerate(read):
        parts = _parts(fragment, places[fragment.source], bool(lowered))
        role = ", ".join(letter for letter in "fgV" if any(letter == own for own, _ in parts))
        why = "; ".join(dict.fromkeys(reason for _, reason in parts))
        if lowered == (CustomAtom,):
            why = "your own, as a limit on a new variable"
        elif lowered:
            why = f"{', '.join(_as_written(kind, name) for kind in lowered)} rewritten with cones"
        elif not parts and fragment.source in snapshot.simplified.on_zeros:
            why = "its variables are all zero, and are left out"
        elif not parts:
            why = "other terms already cover it" if fragment.terms else "constant"
        is_declaration = k >= snapshot.addends and isinstance(node, cp.Variable)
        row = Row(name, role or "none", why, is_declaration and snapshot.reduction is None)
        if snapshot.reduction is None or (role and row not in listed[-1:]):
            listed.append(row)
    return listed


def _as_written(kind: type, term: str) -> str:
    """CVXPY makes a sum of squares of another atom."""
    is_squares = kind is cp.quad_over_lin and "quad_over_lin(" not in term
    return "sum_squares" if is_squares else atom_name(kind)


def _places(snapshot: Snapshot, route: str, primal_dual: Parts | None) -> list[_Place]:
    program = snapshot.simplified.program
    places = [_Place(term, "g") for term in snapshot.simplified.ridges]
    if primal_dual:
        return places + [
            _Place(term, "g" if term in primal_dual.forward else "f", primal_dual.found.get(term))
            for term in program.smooth + program.proximal
        ]
    places += [_Place(t, "f" if has_remote_copies(t.function) else "g") for t in program.smooth]
    for term in program.proximal:
        is_crossed = term.selection and snapshot.simplified.contradiction  # merged into a point
        in_v = term.is_equality and route in ("lifted", "plain") and not is_crossed
        places.append(_Place(term, "V" if in_v else "f"))
    return places


def _parts(fragment: Fragment, places: list[_Place], is_lowered: bool) -> list[tuple[str, str]]:
    """A role and a reason for each of its terms, and for its linear part."""
    parts = []
    for raw in fragment.terms if places else ():
        place = max(places, key=lambda place: _likeness(raw, place.term))
        parts.append((place.role, _why(raw, place)))
    if fragment.linear and not (parts and is_lowered):
        parts.append(("g", "smooth (linear)"))
    return parts


def _likeness(raw: RawTerm, term: Term) -> tuple[bool, ...]:
    """Siblings are batched, so a source may be listed on terms that have none of its rows."""
    function = term.function
    kinds = (Box, type(function.inner)) if isinstance(function, Bounded) else (type(function),)
    return (
        type(raw.function) in kinds,
        raw.role == term.role,
        raw.argument.is_plain == (term.selection is not None),
        raw.equality == term.is_equality,
    )


def _why(raw: RawTerm, place: _Place) -> str:
    own, taken = raw.function, place.term.function
    if isinstance(own, Box):
        return _why_linear(raw, place) + f"; probing found {place.probed}" * bool(place.probed)
    if place.role == "g":
        why = f"smooth ({noun(own)})" if own.smooth else f"smooth once squared ({noun(own)})"
    elif has_remote_copies(taken):
        why = "not smooth (rows on Dask), so solved beside the data"
    elif own.smooth and raw.role:
        why = noun(own)
    elif own.smooth or taken.smooth:
        why = f"{noun(own)}, which is quicker to solve exactly"
    else:
        why = why_not_smooth(own)
    if place.probed:
        why = f"{noun(own)}; probing found {place.probed}"
    return why + ", as marked" * bool(raw.role)


def _why_linear(raw: RawTerm, place: _Place) -> str:
    term, is_plain = place.term, raw.argument.is_plain
    if raw.equality and is_plain and place.role == "f":
        return "a constraint (fixed values)"
    if raw.equality:
        is_kept = term.is_equality or (term.selection and isinstance(term.function, Box | Bounded))
        return "linear equality" if is_kept else "defines a variable, and is put in its place"
    if not isinstance(term.function, Box | Bounded):
        return f"limits a slack variable, so it becomes a cost ({noun(term.function)})"
    if place.role == "V":
        return "bounds that meet, as an equality"
    return f"a constraint ({'bounds' if is_plain else 'linear inequality'})"
