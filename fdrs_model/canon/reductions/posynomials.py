"""A quick proof that the usual parts of a geometric problem follow the DGP rules.

CVXPY's own test takes longer than the reduction. It has the last word on all that is not proved.
"""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.constraints import Inequality

MONOMIAL, POSYNOMIAL, UNKNOWN = range(3)


def is_dgp(part: Any) -> bool:
    """Of an objective or a constraint."""
    known: dict[int, int] = {}
    if type(part) in (cp.Minimize, Inequality):
        forms = [_form(side, known) for side in part.args]
        if forms[0] <= POSYNOMIAL and not any(forms[1:]):
            return True
    return bool(part.is_dgp())


def _form(node: Any, known: dict[int, int]) -> int:
    if (form := known.get(id(node))) is None:
        form = known[id(node)] = _fresh(node, known)
    return form


def _fresh(node: Any, known: dict[int, int]) -> int:
    kind = type(node)
    if 0 in node.shape:
        return UNKNOWN
    if kind is cp.Constant and not node.shape and node.value.dtype.kind == "f":
        return MONOMIAL if node.value > 0 else UNKNOWN
    if kind in (cp.Constant, cp.Variable, cp.Parameter):
        return MONOMIAL if node.is_pos() else UNKNOWN
    if kind in (index, Promote, multiply):
        return max([_form(arg, known) for arg in node.args])
    if kind in (AddExpression, Sum):
        return max([POSYNOMIAL, *(_form(arg, known) for arg in node.args)])
    if kind is DivExpression:
        return UNKNOWN if _form(node.args[1], known) else _form(node.args[0], known)
    if kind in (Power, PowerApprox) and type(node.p) is cp.Constant:
        base = _form(node.args[0], known)
        return base if base == MONOMIAL or node.p.value > 0 else UNKNOWN
    return UNKNOWN
