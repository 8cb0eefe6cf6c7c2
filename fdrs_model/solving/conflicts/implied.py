"""What limits a problem without being in its list of constraints: attributes, and domains."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms.indicator import indicator

from fdrs_model.canon.expressions.contents import hidden_arguments, survey
from fdrs_model.canon.expressions.evaluation import is_signed

STRUCTURE = ("complex", "imag", "symmetric", "hermitian")
PATTERNS = ("imag", "symmetric", "hermitian", "diag", "sparsity")


@dataclass(frozen=True, eq=False)
class Implied:
    constraint: Any
    origin: Any  # the variable or the atom
    within: Any = None  # for an atom, the user's constraint that holds it; None for the objective
    beside: tuple[Any, ...] = ()  # for a variable, the rest of its declaration

    @property
    def cuts_off(self) -> bool:
        return isinstance(self.origin, Power) and self.origin.p.value > 1


def variables(roots: Iterable[Any]) -> list[Any]:
    return list({leaf.id: leaf for root in roots for leaf in survey(root).variables}.values())


def patterns(roots: Iterable[Any]) -> list[tuple[Any, str]]:
    """Attributes that tie entries together or hold them at zero, each with its variable."""
    leaves = variables(roots)
    return [(leaf, name) for leaf in leaves for name in PATTERNS if _has(leaf, name)]


def _has(leaf: Any, name: str) -> bool:
    return leaf.sparse_idx is not None if name == "sparsity" else bool(leaf.attributes[name])


def bounds(leaves: Iterable[Any]) -> list[Implied]:
    declared = ((leaf, leaf.domain) for leaf in leaves)
    return [
        Implied(limit, leaf, None, tuple(other for other in limits if other is not limit))
        for leaf, limits in declared
        for limit in limits
    ]


def domains(root: Any, within: Any = None) -> list[Implied]:
    """A limit that is not convex is one that the DCP rules have already shown to hold."""
    return [
        Implied(limit, node, within)
        for node in _nodes(root)
        for limit in _own_domain(node)
        if survey(limit).variables and limit.is_dcp()
    ]


def _nodes(root: Any) -> Iterator[Any]:
    seen, pending = set[int](), [root]
    while pending:
        if id(node := pending.pop()) not in seen and not isinstance(node, Leaf):
            seen.add(id(node))
            yield node
            if isinstance(node, Atom | cp.Constraint):
                pending += reversed(node.args)


def _own_domain(node: Any) -> list[Any]:
    if isinstance(node, cp.Constraint) or (isinstance(node, Power) and is_signed(node)):
        return []
    if isinstance(node, indicator):
        return list(node.args)
    return node._domain() if isinstance(node, Atom) else node.domain


class Inseparable(Exception):
    """The model cannot be restated with its variables' bounds as constraints."""


class Unbounding:
    """Copies of constraints on variables with no bounds, so that a bound can be left out."""

    def __init__(self, leaves: Iterable[Any]) -> None:
        self._bare = {leaf.id: _bare(leaf) for leaf in leaves if leaf.domain}
        self._copies: dict[int, tuple[Any, Any]] = {}  # the original is kept so its id stays

    def __call__(self, node: Any) -> Any:
        if isinstance(node, Leaf):
            return self._bare.get(node.id, node) if isinstance(node, cp.Variable) else node
        if id(node) not in self._copies:
            self._copies[id(node)] = node, self._copy(node)
        return self._copies[id(node)][1]

    def _copy(self, node: Any) -> Any:
        if not isinstance(node, Atom | cp.Constraint) or variables(hidden_arguments(node)):
            if any(leaf.id in self._bare for leaf in variables([node])):
                raise Inseparable
            return node
        args = [self(arg) for arg in node.args]
        same = all(new is old for new, old in zip(args, node.args, strict=True))
        return node if same else node.copy(args)


def _bare(leaf: Any) -> Any:
    attributes = leaf.attributes
    if attributes["diag"] or leaf.sparse_idx is not None:
        raise Inseparable
    structure = {name: True for name in STRUCTURE if attributes[name]}
    if attributes["PSD"] or attributes["NSD"]:
        structure = {"symmetric": True}
    return cp.Variable(leaf.shape, name=leaf.name(), **structure)
