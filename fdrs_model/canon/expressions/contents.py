"""One quick walk over an expression tree, to learn what is in it before it is read."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.constraints.constraint import Constraint
from cvxpy.constraints.power import PowCone3D, PowCone3DApprox, PowConeND
from cvxpy.expressions.leaf import Leaf

from fdrs_model.dsl.operators import OperatorProduct
from fdrs_model.dsl.remote import RemoteNode

MAX_DEPTH = 1000  # levels of nesting: several times what CVXPY's own solvers manage
HUBER = type(cp.huber(0.0))  # `cp.huber` itself need not be a class

# Where atoms keep expressions that are not among their arguments.
HIDDEN_ARGUMENTS = {
    HUBER: ("M",),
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
    remote: bool = False  # holds data that lives on a cluster


def too_deep() -> cp.SolverError:
    return cp.SolverError(
        f"An expression is nested more than {MAX_DEPTH} levels deep. Give the state of "
        "each step of the recursion its own variable, tied to the last by a constraint."
    )


def hidden_arguments(node: Any) -> list[Any]:
    return [getattr(node, name) for name in HIDDEN_ARGUMENTS.get(type(node), ())]


def _children(node: Any) -> list[Any]:
    if cp.Problem in type(node).__mro__:
        return [node.objective, *node.constraints]
    if type(node) in HIDDEN_ARGUMENTS:
        return [*node.args, *hidden_arguments(node)]
    return node.args


def survey(root: Any) -> Survey:
    found, seen = Survey(), set[int]()
    pending = [(root, 1)]
    while pending:
        node, depth = pending.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        kind = type(node)
        bases = kind.__mro__  # `isinstance` is slow on abstract classes
        if kind is cp.Constant:
            found.complex = found.complex or np.iscomplexobj(node.value)
            continue
        found.remote = found.remote or RemoteNode in bases
        if Leaf in bases:
            pending += [(bound, depth) for bound in _note_leaf(node, found)]
            continue
        if depth > MAX_DEPTH:
            raise too_deep()
        if found.affine and (kind is cp.cumprod or not (AffAtom in bases or Constraint in bases)):
            found.affine = False
        elif kind is MulExpression and not _has_constant(node.args):
            found.affine = False  # perhaps xᵀQx
        if kind is OperatorProduct:
            found.operators += (node.operator,)
        if 0 in getattr(node, "_shape", ()) and isinstance(node, Atom):
            found.emptied += tuple(arg for arg in node.args if not arg.is_constant())
        pending += [(child, depth + 1) for child in reversed(_children(node))]
    return found


def _has_constant(args: list[Any]) -> bool:
    return any(type(a) is cp.Constant for a in args) or any(a.is_constant() for a in args)


def _note_leaf(leaf: Any, found: Survey) -> list[Any]:
    """Record a leaf, and return the expressions in its bounds."""
    if isinstance(leaf, cp.Variable):
        found.variables.append(leaf)
    elif isinstance(leaf, cp.Parameter):
        found.parameters.append(leaf)
    attributes = leaf.attributes
    if attributes["complex"] or attributes["imag"] or attributes["hermitian"]:
        found.complex = True
    return [bound for bound in attributes["bounds"] or () if isinstance(bound, cp.Expression)]
