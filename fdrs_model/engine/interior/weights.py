"""The forms that a term's Newton weights take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.custom import CustomSmooth
from fdrs_model.functions.spectral import smat, svec
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.weights import GroupWeights


@dataclass(frozen=True)
class Pattern:
    """Which parts a term's weights have, known before any of their values."""

    diagonal: bool = True
    plus: int = 0
    lean: bool = False
    congruence: bool = False

    @property
    def is_diagonal(self) -> bool:
        return not (self.plus or self.lean or self.congruence)


def written_out(size: int) -> Pattern:
    """That of any weights on groups of this size."""
    return Pattern(diagonal=False, plus=size)


def between(outer: Matrix, inner: Matrix) -> Matrix:
    """outer · inner · outerᵀ, exactly symmetric: the next congruence would magnify any skew."""
    product = outer @ inner @ outer.mT
    return 0.5 * (product + product.mT)


@dataclass(frozen=True, eq=False)
class Congruence:
    """X ↦ P X P on each symmetric matrix, for P = rootᵀ root."""

    root: Matrix
    inverse_root: Matrix

    @cached_property
    def matrix(self) -> Matrix:
        return self.root.mT @ self.root

    @cached_property
    def inverse(self) -> "Congruence":
        return Congruence(self.inverse_root.mT, self.root.mT)

    def apply(self, r: Vector) -> Vector:
        # By way of the root, as products with P itself would lose twice the digits.
        return svec(between(self.root.mT, between(self.root, smat(r, self.root.shape[1]))))

    def root_times(self, columns: Matrix) -> Matrix:
        """A matrix whose Gram matrix is that of the `columns` under these weights."""
        count, side = columns.shape[1], self.root.shape[1]
        images = between(self.root, smat(columns.T, side).reshape(count, -1, side, side))
        return svec(images.reshape(-1, side, side)).reshape(count, -1).T

    def on_diagonal(self) -> Vector:
        i, j = np.triu_indices(self.root.shape[1])
        p = self.matrix
        return (p[:, i, i] * p[:, j, j] + (i != j) * p[:, i, j] ** 2).ravel()

    def as_groups(self) -> GroupWeights:
        """The same weights, written out: for small matrices."""
        i, j = np.triu_indices(self.root.shape[1])
        left, right, halves = self.root[:, i], self.root[:, j], np.where(i == j, np.sqrt(0.5), 1.0)
        rows = left[:, :, i] * right[:, :, j] + left[:, :, j] * right[:, :, i]
        rows *= halves * halves[:, None]
        return GroupWeights(i.size, None, rows.transpose(1, 0, 2).reshape(i.size, -1))


Weights = Vector | GroupWeights | Congruence


def of_blocks(blocks: Matrix, most: float) -> GroupWeights:
    """A stack of nearly symmetric matrices, with their eigenvalues clipped to [0, most]."""
    values, vectors = np.linalg.eigh(np.nan_to_num(blocks + blocks.mT) / 2)
    roots = vectors * np.sqrt(np.clip(values, 0.0, most))[:, None, :]
    return GroupWeights(
        values.shape[1], None, roots.transpose(2, 0, 1).reshape(values.shape[1], -1)
    )


def exact_hessian(function: Function, x: Vector) -> Weights:
    """In closed form, but for the user's own atoms, whose gradients are differenced."""
    if isinstance(function, Separable):
        return function.hessian(x)
    if not isinstance(function, CustomSmooth):
        return function.group_hessian(x)
    move, here = 1e-6 * (1 + np.abs(x).mean()), function.gradient(x)
    changes = [function.gradient(x + move * unit) - here for unit in np.eye(x.size)]
    return of_blocks(np.array([changes]) / move, np.inf)
