"""Wrappers that insist on a term's role in the splitting."""

from typing import Any, ClassVar

import cvxpy as cp
from cvxpy.atoms.affine.wraps import Wrap


class RoleError(Exception):
    """A role that the term cannot have. The reader adds the name of the term."""


class Marker(Wrap):
    """The identity, so every built-in solver sees the model without it."""

    role: ClassVar[str]

    def spelled(self, argument: str) -> str:
        return f"{self.role}({argument})"


class SmoothMarker(Marker):
    role = "smooth"


class ProxMarker(Marker):
    role = "prox"


def _marked(kind: type[Marker], expr: Any) -> cp.Expression:
    if not isinstance(expr, cp.Expression):
        raise TypeError(
            f"fm.{kind.role} wraps an expression of the objective, and got a "
            f"{type(expr).__name__}. Constraints need no marker."
        )
    return kind(expr)


def smooth(expr: cp.Expression) -> cp.Expression:
    """Put these terms of the objective in g, where only their gradients are used."""
    return _marked(SmoothMarker, expr)


def prox(expr: cp.Expression) -> cp.Expression:
    """Put these terms of the objective in f, where only their proxes are used.

    A term with no prox is rewritten with cones as usual, and reading it warns.
    """
    return _marked(ProxMarker, expr)
