"""Dask arrays in CVXPY expressions. Nothing that CVXPY asks of them computes a chunk."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.leaf import Leaf

from fdrs_model.cluster.passes.chunks import by_rows, is_dask
from fdrs_model.dsl.operators.product import Multiplier, OperatorProduct
from fdrs_model.dsl.remote import RemoteNode

BUILT_IN = 'holds a Dask array, which a built-in solver would fetch whole. Use method="fdrs".'


def column_against_vector(rows: int) -> str:
    return (
        f"a column of shape ({rows}, 1) and a vector of shape ({rows},) broadcast to "
        f"({rows}, {rows}). If the column is your target y, flatten it: fm.data(y.ravel())"
    )


def _checked(array: Any, caller: str, dimensions: tuple[int, ...]) -> Any:
    if not hasattr(array, "chunks"):
        raise TypeError(
            f"{caller} takes a Dask array, and got a {type(array).__name__}. "
            "Convert a DataFrame with .to_dask_array(lengths=True)."
        )
    if np.isnan(array.shape).any():
        raise ValueError(
            f"{caller} got a Dask array of unknown chunk sizes, with shape {array.shape}. "
            "Call its .compute_chunk_sizes() first."
        )
    if array.ndim not in dimensions or not array.size:
        wanted = " or ".join(f"{count}-D" for count in dimensions)
        raise ValueError(f"{caller} takes a nonempty {wanted} array, and got shape {array.shape}.")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{caller} takes real numbers, and got dtype {array.dtype}.")
    return by_rows(array)


class RemoteMatrix(Multiplier):
    """What `fm.operator` returns for a Dask array: multiply an expression by it with `@`."""

    def __init__(self, array: Any) -> None:
        self.array = _checked(array, "fm.operator", (2,))
        self.shape = tuple(map(int, array.shape))

    @property
    def T(self) -> Any:
        raise ValueError(
            f"{self} cannot be transposed: it would multiply a vector with an entry for each row, "
            "and the rows stay on the workers."
        )

    def __matmul__(self, expr: Any) -> cp.Expression:
        x = cp.Expression.cast_to_const(expr)
        if x.ndim not in (1, 2) or x.shape[0] != self.shape[1]:
            raise ValueError(f"{self} cannot multiply an expression of shape {x.shape}.")
        if x.is_complex():
            raise ValueError(f"{self} takes real expressions only.")
        return RemoteProduct(x, self, (self.shape[0], *x.shape[1:]))

    def __rmatmul__(self, left: Any) -> "_Between":
        return _Between(left, self)


class _Between:
    """y @ X in y @ X @ w, which Python groups from the left."""

    def __init__(self, left: Any, matrix: RemoteMatrix) -> None:
        self.left, self.matrix = left, matrix

    def __matmul__(self, expr: Any) -> cp.Expression:
        return self.left @ (self.matrix @ expr)


class RemoteProduct(OperatorProduct, RemoteNode):
    operator: Any

    @property
    def array(self) -> Any:
        return self.operator.array

    def numeric(self, values: list[Any]) -> Any:
        raise ValueError(
            f"The value of {self.name()} would fetch every row. Read problem.value, or compute "
            "X @ w.value with Dask."
        )

    def graph_implementation(self, arg_objs: list[Any], shape: Any, data: Any = None) -> Any:
        raise cp.SolverError(f"{self.name()} {BUILT_IN}")


class RemoteData(Leaf, RemoteNode):
    """A constant with a row for each of an operator's, of unknown sign."""

    def __init__(self, array: Any) -> None:
        self.array = _checked(array, "fm.data", (1, 2))
        super().__init__(tuple(map(int, array.shape)))

    def name(self) -> str:
        return f"data[{'×'.join(map(str, self.shape))}]"

    def __repr__(self) -> str:
        return self.name()

    def is_constant(self) -> bool:
        return True

    @property
    def value(self) -> Any:
        raise cp.SolverError(f"{self.name()} {BUILT_IN}")

    @property
    def grad(self) -> dict[Any, Any]:
        return {}

    def canonicalize(self) -> Any:
        return self.value


def data(values: Any) -> cp.Expression:
    """Targets or weights for the rows of `fm.operator(X)`. A Dask array is left where it is."""
    return RemoteData(values) if is_dask(values) else cp.Constant(values)
