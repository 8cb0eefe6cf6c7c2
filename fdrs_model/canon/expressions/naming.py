"""Short names for the user's terms: labels and shapes, never the data."""

import unicodedata
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import nsd_wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.constraints.constraint import Constraint

from fdrs_model.canon.expressions.novelties import SCALED_HUBER
from fdrs_model.canon.expressions.total_variation import tv_arguments

LONGEST = 110  # characters; a table cell or an error line has room for no more
DEEPEST = 7  # levels shown before "…"
MOST_ARGUMENTS = 4
# Control characters steer a terminal, and the others reorder or break the lines around them.
UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}

SPELLINGS: dict[type, str] = {
    Sum: "sum",
    cp.Prod: "prod",
    Pnorm: "norm",
    Power: "power",
    QuadForm: "quad_form",
    GeoMean: "geo_mean",
    type(cp.huber(0.0)): "huber",
    SCALED_HUBER: "huber",
    MatrixFrac: "matrix_frac",
    Hstack: "hstack",
    Vstack: "vstack",
    Trace: "trace",
    diag_mat: "diag",
    diag_vec: "diag",
}
OPERATORS = {MulExpression: "@", multiply: "*", DivExpression: "/"}
RELATIONS = {Equality: "==", Inequality: "<="}
AGAINST_ZERO = {Zero: "== 0", NonNeg: ">= 0", NonPos: "<= 0", PSD: ">> 0"}
UNSEEN = {Promote, broadcast_to, cp.reshape, cp.psd_wrap, nsd_wrap}


def atom_name(kind: type) -> str:
    return next((SPELLINGS[base] for base in kind.__mro__ if base in SPELLINGS), kind.__name__)


def printable(text: str) -> str:
    """One line, with escapes in place of whatever a terminal would act on."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in UNPRINTABLE else c for c in text)


def describe(node: Any) -> str:
    text = printable(_text(node, DEEPEST)[: LONGEST + 1])
    return text if len(text) <= LONGEST else text[: LONGEST - 1] + "…"


def _text(node: Any, depth: int) -> str:
    if getattr(node, "label", None):
        return str(node.label)
    if isinstance(node, cp.Constant):
        return _constant(node)
    if isinstance(node, cp.Problem):
        return "problem"
    if not node.args:
        return str(node.name())
    kind = type(node)
    if depth and (product := getattr(node, "as_written", None)):
        operator, x = product
        return str(operator.spelled(x, _text(x, depth - 1)))
    if kind in UNSEEN:
        return _text(node.args[0], depth)
    if depth == 0:
        return "…"
    varying = tv_arguments(node)
    written = varying or node.args
    args = [_text(arg, depth - 1) for arg in written[:MOST_ARGUMENTS]]
    args += ["…"] * (len(written) > MOST_ARGUMENTS)
    if varying:
        return f"tv({', '.join(args)})"
    if isinstance(node, Constraint):
        return _constraint(node, args)
    if hasattr(node, "spelled"):
        return str(node.spelled(*args))
    return _atom(node, args)


def _constant(node: Any) -> str:
    if node._name:
        return str(node._name)
    if node.shape == ():
        value = np.asarray(node.value).item()
        if isinstance(value, complex):
            return f"({value:.4g})" if value.real else f"{value.imag:.4g}j"
        return f"{value:.4g}"
    return "[" + "×".join(map(str, node.shape)) + "]"


def _constraint(node: Any, args: list[str]) -> str:
    kind = type(node)
    if kind is Inequality and node.args[0].is_constant() and not node.args[1].is_constant():
        return f"{args[1]} >= {args[0]}"
    if kind in RELATIONS:
        return f" {RELATIONS[kind]} ".join(args)
    return (
        f"{args[0].removesuffix(' - 0')} {AGAINST_ZERO[kind]}"
        if kind in AGAINST_ZERO
        else f"{kind.__name__}({', '.join(args)})"
    )


def _atom(node: Any, args: list[str]) -> str:
    kind = type(node)
    if kind is AddExpression:
        return " + ".join(args).replace("+ -", "- ")
    bound = [
        f"({text})" if type(arg) is AddExpression and not arg.label else text
        for arg, text in zip(node.args, args, strict=False)
    ]
    if kind is DivExpression and _is_product(node.args[1]):
        bound[1] = f"({bound[1]})"
    if kind is multiply and type(node.args[1]) is MulExpression:
        bound[1] = bound[1] if node.args[1].label or node.args[0].size == 1 else f"({bound[1]})"
    if kind in (transpose, index, special_index) and _is_product(node.args[0]):
        bound[0] = f"({bound[0]})"
    if kind in OPERATORS:
        return f" {OPERATORS[kind]} ".join(bound)
    if kind is NegExpression:
        return "-" + bound[0]
    if kind is transpose:
        return bound[0] + ".T"
    if kind is index:
        return f"{bound[0]}[{_key(node._orig_key)}]"
    if kind is special_index:
        return f"{bound[0]}[…]"
    if kind is cp.quad_over_lin and args[1] == "1":
        return f"sum_squares({args[0]})"
    if kind is SCALED_HUBER:
        args[1] = f"t={args[1]}"
    if isinstance(node, Power | Pnorm):
        args.append(f"{float(getattr(node.p, 'value', node.p) or 0):g}")
    if isinstance(node, cp.sum_largest | cp.lambda_sum_largest):
        args.append(f"{node.k:g}")
    if getattr(node, "axis", None) is not None:
        args.append(f"axis={node.axis}")
    return f"{atom_name(kind)}({', '.join(args)})"


def _is_product(node: Any) -> bool:
    while type(node) in UNSEEN and not node.label:
        node = node.args[0]
    return type(node) in OPERATORS and not node.label


def _key(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key, key))
    if isinstance(key, slice):
        ends = [key.start, key.stop] + [key.step] * (key.step not in (None, 1))
        return ":".join("" if end is None else str(end) for end in ends)
    return str(key)
