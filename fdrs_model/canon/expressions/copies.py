"""Expressions rebuilt on other arguments."""

from typing import Any

import numpy as np
import scipy.sparse as sp

FLOAT = np.dtype(float)


def settings_of(atom: Any) -> dict[str, Any]:
    """All that it holds, but for what CVXPY has worked out from its arguments."""
    return {
        name: value
        for name, value in vars(atom).items()
        if name[-9:] != "__cache__" and name[:5] != "_lazy"
    }


def with_arguments(atom: Any, args: list[Any]) -> Any:
    """`Atom.copy` loses settings, such as a norm's keepdims, and walks the arguments again."""
    twin = object.__new__(type(atom))
    twin.__dict__ = settings_of(atom)
    twin.args = args
    return twin


def is_sparse(value: Any) -> bool:
    """SciPy's own test is slow to say no."""
    return type(value) is not np.ndarray and sp.issparse(value)


def inexact(value: Any) -> Any:
    """In double precision, where no sum or negation wraps around. Uncopied if it already is."""
    if type(value) is np.ndarray and value.dtype == FLOAT:
        return value
    value = value if is_sparse(value) else np.asarray(value)
    return value.astype(complex if value.dtype.kind == "c" else float, copy=False)


def parameter_value(parameter: Any) -> Any:
    """A dense array or a sparse matrix, or None."""
    value = parameter.value if parameter.sparse_idx is None else parameter.value_sparse
    if value is None or (type(value) is np.ndarray and value.dtype == FLOAT):
        return value
    if type(value) is float or type(value) is np.float64:
        return np.array(value)
    if is_sparse(value):
        return sp.csr_array(inexact(value)) if value.ndim == 2 else inexact(value).toarray()
    return inexact(value)
