"""Mending a certificate that narrowly misses, by the least change that makes its sums vanish."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, joined, spans

MOST_PRODUCTS = 200


def _least_change(
    apply: Callable[[Vector], Vector], adjoint: Callable[[Vector], Vector], miss: Vector, size: int
) -> Vector:
    operator = LinearOperator((miss.size, size), apply, adjoint, dtype=float)
    return lsqr(operator, miss, atol=0, btol=1e-9, conlim=0, iter_lim=MOST_PRODUCTS)[0]


def straightened(ray: Vector, held: list[tuple[Term, Vector]]) -> Vector:
    """The ray, with no image on the rows of these terms that have a weight. Entries change in
    proportion to their size, so zeros and signs stay."""
    ease, places = np.abs(ray), spans([term.size for term, _ in held])

    def apply(change: Vector) -> Vector:
        return joined([weights * term.map.apply(ease * change) for term, weights in held])

    def adjoint(y: Vector) -> Vector:
        pairs = zip(held, places, strict=True)
        return ease * sum(term.map.adjoint(weights * y[span]) for (term, weights), span in pairs)

    return ray - ease * _least_change(apply, adjoint, apply(np.sign(ray)), ray.size)


def cancelled(
    terms: tuple[Term, ...], duals: list[Vector], residual: Vector, room: Vector
) -> list[Vector]:
    """The multipliers, changed in proportion so that their `residual` goes, above all where it
    has little `room`. Those of a cone change by one factor, which keeps them in its dual."""
    weights = (room > 0) / (room + TINY)
    places = spans([term.size // term.function.group for term in terms])

    def changes(shares: Vector) -> list[Vector]:
        parts = zip(terms, duals, places, strict=True)
        return [y * np.repeat(shares[span], term.function.group) for term, y, span in parts]

    def apply(shares: Vector) -> Vector:
        return weights * sum(t.map.adjoint(y) for t, y in zip(terms, changes(shares), strict=True))

    def adjoint(x: Vector) -> Vector:
        pairs = zip(terms, duals, strict=True)
        return joined([t.function.grouped(y * t.map.apply(weights * x)).sum(1) for t, y in pairs])

    shares = _least_change(apply, adjoint, weights * residual, places[-1].stop)
    return [y - change for y, change in zip(duals, changes(shares), strict=True)]
