"""A log-sum-exp of others is one of all their arguments. Posynomials arrive nested like that."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.vstack import Vstack

# Each entry of their arguments counts once in the sum of the exponentials of their own.
OPENED = (cp.log_sum_exp, Hstack, Vstack, cp.reshape, transpose)


def unnested(node: Any) -> Any:
    """The same atom with none of its kind directly inside."""
    if node.size != 1:
        return node
    parts, pending, seen, nested = [], [node.args[0]], set[int](), False
    while pending:
        part = pending.pop()
        if isinstance(part, OPENED) and id(part) not in seen and not part.is_constant():
            seen.add(id(part))  # opening a shared one again would double the parts
            nested |= isinstance(part, cp.log_sum_exp)
            pending += reversed(part.args)
        else:
            parts.append(part)
    if not nested:
        return node
    return cp.log_sum_exp(cp.hstack([p if p.ndim == 1 else cp.vec(p, order="F") for p in parts]))
