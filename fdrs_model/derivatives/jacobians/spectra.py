"""Jacobians of proxes that act on eigenvalues or singular values, by Daleckii and Krein's rule."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdrs_model.derivatives.jacobians.vectors import Jacobian
from fdrs_model.functions.base import Function
from fdrs_model.functions.spectral import smat, svec
from fdrs_model.linear.arrays import TINY, Matrix, Vector

APART = 1e-8  # of the largest: values are moved so far apart that each quotient has its limit

Of = Callable[[Function, Vector, Vector], Jacobian]  # the Jacobian of a function of vectors


def _apart(ascending: Matrix) -> Matrix:
    gap = APART * np.abs(ascending).max(axis=1, keepdims=True) + TINY**0.5
    ramp = gap * np.arange(ascending.shape[1])
    return np.maximum.accumulate(ascending - ramp, axis=1) + ramp


def _quotients(new: Matrix, old: Matrix, sign: int) -> Matrix:
    """(newᵢ ± newⱼ) / (oldᵢ ± oldⱼ), with zeros on the diagonal."""
    top, bottom = (own[:, :, None] + sign * own[:, None] for own in (new, old))
    apart = ~np.eye(old.shape[1], dtype=bool)
    return np.clip(np.divide(top, bottom, out=np.zeros(top.shape), where=apart), 0.0, 1.0)


def _on_values(of: Of, inner: Function, values: Matrix, step: Matrix) -> tuple[Matrix, Jacobian]:
    steps = np.repeat(step, values.shape[1])
    return inner.prox(values.ravel(), steps).reshape(values.shape), of(inner, values.ravel(), steps)


def _diagonal(matrices: Matrix) -> Matrix:
    return np.einsum("kii->ki", matrices)


def of_eigenvalues(of: Of, inner: Function, side: int, v: Matrix, step: Matrix) -> Jacobian:
    values, vectors = np.linalg.eigh(smat(v.ravel(), side))
    new, along = _on_values(of, inner, values := _apart(values), step)
    quotients, back = _quotients(new, values, -1), np.ascontiguousarray(vectors.mT)

    def product(d: Vector) -> Vector:
        turned = back @ smat(d, side) @ vectors
        found = quotients * turned
        _diagonal(found)[:] = along(_diagonal(turned).ravel()).reshape(values.shape)
        return svec(vectors @ found @ back)

    return product


def of_singular_values(of: Of, inner: Function, function: Any, v: Matrix, step: Matrix) -> Jacobian:
    left, values, right = np.linalg.svd(function.tall(v.ravel()), full_matrices=False)
    values = _apart(np.pad(values[:, ::-1], ((0, 0), (1, 0))))[:, :0:-1]
    new, along = _on_values(of, inner, values, step)
    even, odd = _quotients(new, values, -1), _quotients(new, values, 1)
    kept = (new / values)[:, None]

    def product(d: Vector) -> Vector:
        half = function.tall(d) @ right.mT
        turned = left.mT @ half
        core = 0.5 * (even * (turned + turned.mT) + odd * (turned - turned.mT))
        _diagonal(core)[:] = along(_diagonal(turned).ravel()).reshape(values.shape)
        found = (left @ core + (half - left @ turned) * kept) @ right
        return (found if function.columns >= function.rows else found.mT).ravel()

    return product
