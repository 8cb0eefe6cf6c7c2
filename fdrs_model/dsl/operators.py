"""Linear operators in CVXPY expressions, never formed as matrices by FDRS."""

from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.lin_ops import lin_utils
from scipy.sparse.linalg import LinearOperator as SciPyOperator
from scipy.sparse.linalg import aslinearoperator

from fdrs_model.dsl.remote import backend
from fdrs_model.linear.matrix_free import Operator

FORMED = 4_000_000  # cells of the largest matrix that is formed for a built-in solver
ADJOINT_ERROR = 1e-4  # single-precision operators pass; a wrong transpose is far beyond it


class Multiplier:
    """What `fm.operator` returns. NumPy and CVXPY leave `left @ it` to its `__rmatmul__`."""

    __array_ufunc__ = None
    shape: tuple[int, ...]

    def __repr__(self) -> str:
        return f"operator[{self.shape[0]}×{self.shape[1]}]"


class LinearOperator(Multiplier):
    """Known by its products: multiply an expression by it with `@`, on either side."""

    def __init__(self, linear: Operator) -> None:
        self.map = linear
        self.shape = linear.shape

    def check(self) -> None:
        _check_adjoint(self.map)

    @property
    def T(self) -> "LinearOperator":
        return LinearOperator(Operator(aslinearoperator(self.map.operator).T))

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            left, right = (aslinearoperator(side.map.operator) for side in (self, other))
            return LinearOperator(Operator(left @ right))
        return OperatorProduct(other, self)

    def __mul__(self, scale: float) -> "LinearOperator":
        if not isinstance(scale, Real) or not np.isfinite(scale):
            raise TypeError(f"{self} takes * with a finite number only. Use @ for a product.")
        return LinearOperator(Operator(float(scale) * aslinearoperator(self.map.operator)))

    __rmul__ = __mul__

    def __neg__(self) -> "LinearOperator":
        return self * -1.0

    def __rmatmul__(self, expr: Any) -> cp.Expression:
        left = cp.Expression.cast_to_const(expr)
        if left.ndim not in (1, 2) or left.shape[-1] != self.shape[0]:
            raise ValueError(f"An expression of shape {left.shape} cannot multiply {self}.")
        return (self.T @ left.T).T


class _Matrix(SciPyOperator):
    """SciPy's own wrapper keeps a copy for the transpose, which an edit in place would miss."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix if sp.issparse(matrix) else np.atleast_2d(np.asarray(matrix))
        super().__init__(self.matrix.dtype, self.matrix.shape)

    def _matvec(self, x: Any) -> Any:
        return self.matrix @ x

    def _rmatvec(self, y: Any) -> Any:
        return self.matrix.T @ y


class OperatorProduct(AffAtom):
    """operator @ x, for a vector or for each column of a matrix."""

    def __init__(self, x: Any, operator: LinearOperator) -> None:
        self.operator = operator
        super().__init__(x)

    def validate_arguments(self) -> None:
        x = self.args[0]
        if x.ndim not in (1, 2) or x.shape[0] != self.operator.shape[1]:
            raise ValueError(
                f"{self.operator} cannot multiply an expression of shape {x.shape}. "
                "Flatten an image first, with cp.vec(X, order='C') or order='F'."
            )
        if x.is_complex():
            raise ValueError(f"{self.operator} takes real expressions only.")

    def shape_from_args(self) -> tuple[int, ...]:
        return (self.operator.shape[0], *self.args[0].shape[1:])

    def get_data(self) -> list[Any]:
        return [self.operator]

    def spelled(self, argument: str) -> str:
        return f"{self.operator} @ {argument if not self.args[0].args else f'({argument})'}"

    def name(self) -> str:
        return self.spelled(self.args[0].name())

    # The signs of the entries are unknown, and AffAtom would take them for nonnegative.
    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def is_psd(self) -> bool:
        return False

    def is_nsd(self) -> bool:
        return False

    def numeric(self, values: list[Any]) -> Any:
        x = np.asarray(values[0].toarray() if sp.issparse(values[0]) else values[0], dtype=float)
        if x.ndim == 1:
            return self.operator.map.apply(x)
        return np.column_stack([self.operator.map.apply(column) for column in x.T])

    def graph_implementation(self, arg_objs: list[Any], shape: Any, data: Any = None) -> Any:
        linear = self.operator.map
        if linear.shape[1] * max(linear.shape) > FORMED:
            raise cp.SolverError(
                f"A built-in solver needs {self.operator} as a matrix, and it is too large to "
                'form. Solve with method="fdrs", which needs only its products.'
            )
        matrix = lin_utils.create_const(sp.csc_array(linear.to_dense()), linear.shape, sparse=True)
        return lin_utils.mul_expr(matrix, arg_objs[0], shape), []


def operator(A: Any) -> Any:
    """Let a SciPy `LinearOperator`, or anything with `shape`, `matvec` and `rmatvec`, multiply
    an expression: `fm.operator(A) @ x`. A Dask array may too, and its rows stay where they are."""
    if backend().holds(A):
        return backend().matrix(A)
    if type(A).__name__ == "MatrixLinearOperator":
        A = A.A
    if isinstance(A, np.ndarray) or sp.issparse(A):
        A = _Matrix(A)
    if not all(hasattr(A, name) for name in ("shape", "matvec", "rmatvec")):
        raise TypeError(
            "fm.operator takes a SciPy LinearOperator, or an object with shape, matvec and "
            f"rmatvec, and got a {type(A).__name__}."
        )
    if np.issubdtype(getattr(A, "dtype", float), np.complexfloating):
        raise ValueError(
            "fm.operator takes real operators only. Stack the real and imaginary parts of the "
            "result, and give the operator a real dtype."
        )
    linear = Operator(A)
    _check_adjoint(linear)
    return LinearOperator(linear)


def _check_adjoint(linear: Operator) -> None:
    """A wrong transpose would let a wrong point pass every optimality test."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(linear.shape[1])
    image = linear.apply(x)
    y = rng.standard_normal(image.size)
    try:
        back = linear.adjoint(y)
    except NotImplementedError:
        raise ValueError("The operator has no rmatvec, and FDRS needs its transpose.") from None
    if not (np.isfinite(image).all() and np.isfinite(back).all()):
        raise ValueError("The operator returns NaN or inf for a finite vector.")
    if abs(image @ y - x @ back) > ADJOINT_ERROR * (np.linalg.norm(image) + np.linalg.norm(back)):
        raise ValueError(
            "The operator's rmatvec is not the transpose of its matvec: "
            f"⟨Ax, y⟩ = {image @ y:.6g} but ⟨x, Aᵀy⟩ = {x @ back:.6g}."
        )
