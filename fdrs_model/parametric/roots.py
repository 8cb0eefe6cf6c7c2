"""A factor of a quadratic form's matrix, which makes the form a sum of squares."""

from typing import Any

import numpy as np
from cvxpy.atoms.atom import Atom

from fdrs_model.parametric import evaluation
from fdrs_model.parametric.stacks import Stack

LIFT = 1e-13  # of the mean diagonal entry, which makes a singular matrix's factor invertible
INDEFINITE = (
    1e-9  # of the largest eigenvalue; a matrix further below zero is left to the usual test
)


class Unrated(Atom):
    """An atom of ours that CVXPY only needs to carry. Its rules know nothing of it."""

    def shape_from_args(self) -> tuple[int, ...]:
        return self.args[0].shape

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Any]) -> Any:
        raise NotImplementedError

    is_atom_concave, is_decr = is_atom_convex, is_incr


class Root(Unrated):
    """R with RᵀR the symmetric part of the argument, or NaN if that is not semidefinite."""

    def numeric(self, values: list[Any]) -> Any:
        return roots(values[0][None])[0]


def roots(matrices: Stack) -> Stack:
    even, side = 0.5 * (matrices + matrices.mT), matrices.shape[-1]
    lift = LIFT * np.trace(even, axis1=1, axis2=2) / side
    lift = np.where(lift == 0, LIFT**2, lift)
    try:
        return np.linalg.cholesky(even + lift[:, None, None] * np.eye(side)).mT
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.nan_to_num(even, posinf=0.0, neginf=0.0))
        fits = (values[:, :1] >= -INDEFINITE * values[:, -1:]) & np.isfinite(even).all(axis=2)
        sizes = np.sqrt(np.where(fits, np.maximum(values, lift[:, None]), np.nan))
        return sizes[:, :, None] * vectors.mT


evaluation.RULES[Root] = lambda at, node: roots(at.value(node.args[0]))
