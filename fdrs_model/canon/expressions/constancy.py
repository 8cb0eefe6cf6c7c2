"""Whether an expression is constant. CVXPY's first answer for each node takes a dozen calls."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

NEAR = 4  # levels that we look at; CVXPY remembers its answers, and we do not
WIDE = 2  # arguments of each node, likewise
LEAVES = {cp.Constant: True, cp.Variable: False}
BY_ARGUMENTS = cp.Expression.is_constant  # the rule of all atoms but powers


def is_constant(node: Any) -> bool:
    if (known := LEAVES.get(type(node))) is None and (known := _at_a_glance(node, NEAR)) is None:
        return bool(node.is_constant())
    return known


def _at_a_glance(node: Any, levels: int) -> bool | None:
    kind = type(node)
    if not levels or kind.is_constant is not BY_ARGUMENTS or Atom not in kind.__mro__:
        return None
    if 0 in node._shape:
        return True
    verdict = True if len(node.args) <= WIDE else None
    for arg in node.args[:WIDE]:
        if (own := LEAVES.get(type(arg))) is None:
            own = _at_a_glance(arg, levels - 1)
        if own is False:
            return False
        verdict = verdict and own
    return verdict
