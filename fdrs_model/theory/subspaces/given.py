"""Equalities as a user gives them: checked, and turned into a projector."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.matrix_free import Operator
from fdrs_model.linear.sparse import Sparse
from fdrs_model.theory.subspaces.base import Constrained
from fdrs_model.theory.subspaces.equalities import equalities


def given_equalities(A: Any, b: Any) -> Constrained:
    map = _as_map(A)
    rhs = real_array(0.0 if b is None else b, "b")
    if rhs.ndim and rhs.shape != map.shape[:1]:
        raise ValueError(f"b must have one entry for each of {map.shape[0]} rows, not {rhs.shape}")
    return equalities(map, np.broadcast_to(rhs, map.shape[:1]))


def real_array(values: Any, name: str) -> Vector:
    """A float copy of `values`, which must be real and finite."""
    try:
        array = np.asarray(values)
        real = None if np.iscomplexobj(array) else np.array(array, dtype=float)
    except (TypeError, ValueError):
        real = None
    if real is None or not np.isfinite(real).all():
        raise ValueError(f"{name} must be an array of finite real numbers")
    return real


def _as_map(A: Any) -> LinearMap:
    if isinstance(A, LinearMap):
        return A
    if hasattr(A, "matvec"):
        return Operator(A)
    if sp.issparse(A):
        matrix = sp.csr_array(A.reshape((-1, A.shape[-1])), copy=True)
        matrix.data = real_array(matrix.data, "the matrix of V")
        matrix.sum_duplicates()
        return Sparse(matrix)
    dense = real_array(A, "the matrix of V")
    if dense.ndim not in (1, 2) or dense.shape[-1] == 0:
        raise ValueError(f"the matrix of V must be a matrix or one row, not of shape {dense.shape}")
    return Dense(np.atleast_2d(dense))
