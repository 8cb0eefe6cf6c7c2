"""Expressions rebuilt on other arguments."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom


def with_arguments(atom: Any, args: list[Any]) -> Any:
    """`Atom.copy` loses settings, such as a norm's keepdims, and walks the arguments again."""
    twin = object.__new__(type(atom))
    vars(twin).update(
        (name, value)
        for name, value in vars(atom).items()
        if not name.endswith("__cache__") and not name.startswith("_lazy")
    )
    twin.args = args
    return twin


def is_sparse(value: Any) -> bool:
    """SciPy's own test is slow to say no."""
    return type(value) is not np.ndarray and sp.issparse(value)


def inexact(value: Any) -> Any:
    """In double precision, where no sum or negation wraps around. Uncopied if it already is."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    value = value if is_sparse(value) else np.asarray(value)
    return value.astype(complex if value.dtype.kind == "c" else float, copy=False)


def parameter_value(parameter: Any) -> Any:
    """A dense array or a sparse matrix, or None."""
    value = parameter.value if parameter.sparse_idx is None else parameter.value_sparse
    if value is None:
        return None
    if is_sparse(value):
        return sp.csr_array(inexact(value)) if value.ndim == 2 else inexact(value).toarray()
    return inexact(value)


def with_constants(problem: cp.Problem) -> cp.Problem:
    """The problem at its parameters' present values. What was shared stays shared."""
    made: dict[int, Any] = {}

    def rebuilt(node: Any) -> Any:
        if id(node) not in made:
            made[id(node)] = fresh(node)
        return made[id(node)]

    def fresh(node: Any) -> Any:
        if isinstance(node, cp.Parameter):
            return _constant(parameter_value(node))
        if isinstance(node, cp.Constant) and node.is_complex():
            return _constant(node.value)
        if isinstance(node, cp.Expression) and not isinstance(node, Atom):
            return node
        args = [rebuilt(arg) for arg in node.args]
        if all(new is old for new, old in zip(args, node.args, strict=True)):
            return node
        return with_arguments(node, args) if isinstance(node, Atom) else node.copy(args)

    return cp.Problem(rebuilt(problem.objective), [rebuilt(c) for c in problem.constraints])


def _constant(value: Any) -> Any:
    constant = cp.Constant(value)
    if constant.size and constant.is_imag():  # CVXPY takes a real part below 1e-5 for none
        constant._imag = not abs(value.real).max()
    return constant
