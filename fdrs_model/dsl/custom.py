"""The user's own function as a CVXPY atom."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from fdrs_model.functions.interface import Proximable, Smooth


class CustomAtom(Atom):
    """A convex scalar function of one affine expression, of unknown sign and monotonicity."""

    def __init__(self, x: Any, function: Smooth | Proximable) -> None:
        self.function = function
        super().__init__(x)

    def get_data(self) -> list[Any]:
        return [self.function]

    def spelled(self, argument: str) -> str:
        return f"{type(self.function).__name__}({argument})"

    def name(self) -> str:
        return self.spelled(self.args[0].name())

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Any]) -> Any:
        x = values[0].toarray() if sp.issparse(values[0]) else values[0]
        return np.float64(self.function.value(np.array(x, dtype=float)))

    def _grad(self, values: list[Any]) -> list[Any]:
        if not isinstance(self.function, Smooth):
            return [None]
        gradient = self.function.gradient(np.array(values[0], dtype=float))
        return [sp.csc_array(np.reshape(gradient, (-1, 1), order="F"))]

    def graph_implementation(self, arg_objs: list[Any], shape: Any, data: Any = None) -> Any:
        raise cp.SolverError(
            f"{type(self.function).__name__} is your own atom, which has no cone form for a "
            'built-in solver. Solve with method="fdrs".'
        )


def atom(function: Smooth | Proximable, expr: Any) -> cp.Expression:
    """`function` of an affine expression, as a convex atom for objectives and constraints.

    Its methods get arrays in the shape of `expr`. Call `function.check(x)` once to test them.
    """
    if not isinstance(function, Smooth | Proximable):
        given = f"the class {function.__name__}" if isinstance(function, type) else repr(function)
        raise TypeError(
            f"fm.atom takes an instance of fm.Smooth or fm.Proximable, and got {given}."
        )
    return CustomAtom(expr, function)
