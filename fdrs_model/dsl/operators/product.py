"""An operator times an expression, as a real affine atom."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.lin_ops import lin_utils

from fdrs_model.dsl.operators.checks import check
from fdrs_model.linear.matrix_free import Operator
from fdrs_model.linear.packing import Packed

FORMED = 4_000_000  # cells of the largest matrix that is formed for a built-in solver


class Multiplier:
    """What `fm.operator` returns. NumPy and CVXPY leave `left @ it` to its `__rmatmul__`."""

    __array_ufunc__ = None
    shape: tuple[int, ...]

    def __repr__(self) -> str:
        return f"operator[{self.shape[0]}×{self.shape[1]}]"


class RealForm:
    """An operator as a real map, from the entries of one expression to those of another."""

    def __init__(self, packed: Packed, name: str) -> None:
        self.map, self.shape = Operator(packed, name), packed.shape
        self.takes_complex, self.gives_complex = packed.source.is_complex, packed.target.is_complex

    def __repr__(self) -> str:
        return self.map.name

    def check(self) -> None:
        check(self.map, ("product", "adjoint"), self.takes_complex or self.gives_complex)

    def spelled(self, x: Any, text: str) -> str:
        return _spelled(self, x, text)


def _spelled(operator: Any, x: Any, text: str) -> str:
    return f"{operator} @ {f'({text})' if x.args else text}"


class OperatorProduct(AffAtom):
    """operator @ x, on each run of x's entries that is as long as the operator is wide."""

    def __init__(self, x: Any, operator: Any, shape: tuple[int, ...]) -> None:
        self.operator, self._given_shape = operator, shape
        super().__init__(x)

    def shape_from_args(self) -> tuple[int, ...]:
        return self._given_shape

    def get_data(self) -> list[Any]:
        return [self.operator, self._given_shape]

    def spelled(self, argument: str) -> str:
        return _spelled(self.operator, self.args[0], argument)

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
        x = np.asarray(values[0].toarray() if sp.issparse(values[0]) else values[0])
        runs = x.real.ravel("F").reshape(-1, self.operator.shape[1])
        images = np.concatenate([self.operator.map.apply(run) for run in runs])
        return images.reshape(self.shape, order="F")

    def graph_implementation(self, arg_objs: list[Any], shape: Any, data: Any = None) -> Any:
        linear = self.operator.map
        height, width = linear.shape
        if width * max(height, width) > FORMED:
            raise cp.SolverError(
                f"A built-in solver needs {self.operator} as a matrix, and it is too large to "
                'form. Solve with method="fdrs", which needs only its products.'
            )
        matrix = lin_utils.create_const(sp.csc_array(linear.to_dense()), linear.shape, sparse=True)
        count = self.size // height
        runs = lin_utils.reshape(arg_objs[0], (width, count))
        return lin_utils.reshape(lin_utils.mul_expr(matrix, runs, (height, count)), shape), []


def applied(form: RealForm, x: Any, shape: tuple[int, ...]) -> cp.Expression:
    """A complex product is put together from one real atom, which has all the parts stacked.

    So it takes one call of the user's function, and CVXPY's own solvers need no rule for it.
    """
    if not (form.takes_complex or form.gives_complex):
        return OperatorProduct(x, form, shape)
    height, width = form.shape
    count, stacked = x.size * (1 + form.takes_complex) // width, x
    if form.takes_complex:
        parts = cp.real(x), cp.imag(x)
        stacked = cp.vstack([cp.reshape(part, (width // 2, count), order="F") for part in parts])
    if form.gives_complex:
        both = OperatorProduct(stacked, form, (height, count))
        product = cp.reshape(both[: height // 2] + 1j * both[height // 2 :], shape, order="F")
    else:
        product = OperatorProduct(stacked, form, shape)
    product.as_written = form, x  # for errors and reports, which should not show the parts
    return product
