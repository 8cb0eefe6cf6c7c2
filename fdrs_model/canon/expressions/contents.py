"""One quick walk over an expression tree, to learn what is in it before it is read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.constraints.constraint import Constraint
from cvxpy.constraints.power import PowCone3D, PowCone3DApprox, PowConeND
from cvxpy.expressions.leaf import Leaf

from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.novelties import SCALED_HUBER
from fdrs_model.dsl.operators.product import OperatorProduct
from fdrs_model.dsl.remote import RemoteNode

MAX_DEPTH = 1000  # levels of nesting: several times what CVXPY's own solvers manage
HUBER = type(cp.huber(0.0))  # `cp.huber` itself need not be a class

# Where atoms keep expressions that are not among their arguments.
HIDDEN_ARGUMENTS = {
    HUBER: ("M",),
    SCALED_HUBER: ("M",),
    Power: ("p",),
    PowerApprox: ("p",),
    cp.perspective: ("f",),
    PowCone3D: ("alpha",),
    PowCone3DApprox: ("alpha",),
    PowConeND: ("alpha",),
    cp.gmatmul: ("A",),
}


@dataclass
class Survey:
    variables: list[Any] = field(default_factory=list)
    parameters: list[Any] = field(default_factory=list)
    operators: tuple[Any, ...] = ()
    emptied: tuple[Any, ...] = ()  # expressions of which an atom of size zero keeps no entry
    affine: bool = True  # made of affine atoms only
    complex: bool = False
    integer: bool = False  # holds a finite set, or a variable that may have whole entries
    remote: bool = False  # holds data that lives on a cluster
    hides_parameters: bool = False  # in an atom's settings, which rules read for themselves


def too_deep() -> cp.SolverError:
    return cp.SolverError(
        f"An expression is nested more than {MAX_DEPTH} levels deep. Give the state of "
        "each step of the recursion its own variable, tied to the last by a constraint."
    )


def hidden_arguments(node: Any) -> list[Any]:
    return [getattr(node, name) for name in HIDDEN_ARGUMENTS.get(type(node), ())]


def survey(root: Any) -> Survey:
    found = Survey()
    seen: set[int] = set()
    pending = [(root, 1)]
    while pending:
        node, depth = pending.pop()
        kind = type(node)
        if kind is cp.Constant:
            found.complex = found.complex or node._value.dtype.kind == "c"
            continue
        if id(node) in seen:
            continue
        seen.add(id(node))
        is_leaf, is_affine, is_usual = _traits(kind)
        if is_leaf:
            found.remote = found.remote or not is_usual
            pending += [(bound, depth) for bound in _note_leaf(node, found)]
            continue
        if depth > MAX_DEPTH:
            raise too_deep()
        children = node.args if is_usual else _note_unusual(node, found)
        if not is_affine:
            found.affine = False
        elif kind is MulExpression and found.affine and not _has_constant(children):
            found.affine = False  # perhaps xᵀQx
        if 0 in getattr(node, "_shape", ()) and isinstance(node, Atom):
            found.emptied += tuple(arg for arg in node.args if not is_constant(arg))
        depth += 1
        for child in reversed(children):
            pending.append((child, depth))
    return found


def _find_traits(kind: type) -> tuple[bool, bool, bool]:
    """Whether it is a leaf, is affine, and holds nothing but its arguments."""
    bases = kind.__mro__
    affine = kind is not cp.cumprod and (AffAtom in bases or Constraint in bases)
    special = kind in HIDDEN_ARGUMENTS or kind in (OperatorProduct, cp.FiniteSet)
    return Leaf in bases, affine, not (special or RemoteNode in bases or cp.Problem in bases)


_traits: Callable[[type], tuple[bool, bool, bool]] = lru_cache(maxsize=1024)(_find_traits)


def _note_unusual(node: Any, found: Survey) -> list[Any]:
    """Record what it holds, and return the expressions in it."""
    bases = type(node).__mro__
    if cp.Problem in bases:
        return [node.objective, *node.constraints]
    found.remote = found.remote or RemoteNode in bases
    found.integer = found.integer or type(node) is cp.FiniteSet
    if type(node) is OperatorProduct:
        found.operators += (node.operator,)
    hidden = hidden_arguments(node)
    found.hides_parameters |= any(type(own) is not cp.Constant for own in hidden)
    return [*node.args, *hidden]


def _has_constant(args: list[Any]) -> bool:
    return cp.Constant in map(type, args) or any(map(is_constant, args))


def _note_leaf(leaf: Any, found: Survey) -> list[Any]:
    """Record a leaf, and return the expressions in its bounds."""
    bases = type(leaf).__mro__  # `isinstance` is slow on abstract classes
    if cp.Variable in bases:
        found.variables.append(leaf)
    elif cp.Parameter in bases:
        found.parameters.append(leaf)
    attributes = leaf.attributes
    if attributes["integer"] is not False or attributes["boolean"] is not False:
        found.integer = found.integer or cp.Variable in bases
    if attributes["complex"] or attributes["imag"] or attributes["hermitian"]:
        found.complex = True
    if (bounds := attributes["bounds"]) is None:
        return []
    return [bound for bound in bounds if isinstance(bound, cp.Expression)]
