"""Other spellings for the terms that fell back to cones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm

from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.naming import atom_name
from fdrs_model.canon.rules.atoms import RULES
from fdrs_model.dsl.custom import CustomAtom
from fdrs_model.solving.snapshot import Snapshot

MOST_HINTS = 4
OWN_ATOM = "fm.atom avoids the cones, if you know a prox or a gradient"


@dataclass(frozen=True, eq=False)
class _Use:
    atom: Any
    outer: Any  # the nearest atom around it that is not affine, if there is one
    in_objective: bool


def hints(snapshot: Snapshot) -> list[str]:
    """One for each kind of lowering, in the objective and among the constraints."""
    found: dict[tuple[tuple[type, ...], bool], str | None] = {}
    for k, (node, lowered) in enumerate(zip(snapshot.nodes, snapshot.lowered, strict=True)):
        if lowered and (key := (lowered, k < snapshot.addends)) not in found:
            uses = [use for use in _uses(node, key[1]) if type(use.atom) in lowered]
            advice = next((said for rule in ADVICE for use in uses if (said := rule(use))), None)
            found[key] = advice and f"{snapshot.fragments[k].source.describe()}: {advice}"
    return [hint for hint in found.values() if hint][:MOST_HINTS]


def _uses(root: Any, in_objective: bool) -> Iterator[_Use]:
    seen, pending = set[int](), [(root, None)]
    while pending:
        node, outer = pending.pop()
        if id(node) in seen or not isinstance(node, Atom | cp.Constraint):
            continue
        seen.add(id(node))
        if isinstance(node, Atom) and not isinstance(node, AffAtom) and not is_constant(node):
            yield _Use(node, outer, in_objective)
            outer = node
        pending += [(arg, outer) for arg in reversed(node.args)]


def _respelled(use: _Use) -> str | None:
    atom, outer = use.atom, use.outer
    if isinstance(atom, GeoMean) and use.in_objective and outer is None:
        return "if this is the whole objective, a weighted sum(log(x)) has the same solution"
    if isinstance(atom, MatrixFrac) and is_constant(atom.args[1]):
        return "with a constant P, quad_form(x, inv(P)) is smooth"
    is_squared = isinstance(outer, Power) and outer.p.value == 2 and outer.args[0] is atom
    if isinstance(atom, Pnorm) and atom.p == 2 and is_squared:
        return "a squared 2-norm needs fewer cones when written as sum_squares"
    return None


def _without_prox(use: _Use) -> str | None:
    """Moving such an atom would gain nothing."""
    if isinstance(use.atom, Pnorm) and use.atom.p != 2:
        return f"only the 1-, 2- and ∞-norms are solved directly. {OWN_ATOM}"
    if type(use.atom) not in RULES and not isinstance(use.atom, CustomAtom):
        return f"{atom_name(type(use.atom))} is never solved directly. {OWN_ATOM}"
    return None


def _misplaced(use: _Use) -> str | None:
    atom = use.atom
    if sum(not is_constant(arg) for arg in atom.args) > 1:  # it may be lowered wherever it stands
        return None
    name = "your own atom" if isinstance(atom, CustomAtom) else _name(atom)
    if use.outer is not None:
        return f"{name} is inside {_name(use.outer)}, and is quicker as a term of its own"
    if not use.in_objective:
        return f"if a penalty would serve as well, {name} is usually quicker in the objective"
    return None


def _name(atom: Any) -> str:
    is_squares = isinstance(atom, cp.quad_over_lin) and is_constant(atom.args[1])
    return "sum_squares" if is_squares else atom_name(type(atom))


ADVICE = (_respelled, _without_prox, _misplaced)
