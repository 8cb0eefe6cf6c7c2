"""A large diagonal that can be taken from a quadratic form and leave it semidefinite."""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from fdrs_model.linear.arrays import Mask, Matrix, Vector
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.threads import blas_threads

LARGEST = 400  # columns, up to which the entries are optimized and not all alike
SINGULAR = 1e-6  # of a correlation matrix's least eigenvalue
KEPT = 0.995  # of the largest multiple that leaves the form semidefinite
BARRIERS = (1.0, 0.2, 0.04)
NEWTON_STEPS = 6


def extracted(form: Matrix, wanted: Mask) -> Vector:
    """A d ≥ 0, zero where it is not `wanted`, with form − diag(d) semidefinite."""
    found = np.zeros(len(form))
    count, labels = connected_components(form != 0, directed=False)
    blas_threads.hold_scipy()
    for label in range(count):
        own = np.flatnonzero(labels == label)
        if wanted[own].any() and (sizes := form.diagonal()[own]).min() > 0:
            block = form[np.ix_(own, own)] / np.sqrt(np.outer(sizes, sizes))
            found[own[wanted[own]]] = _of_correlations(block, wanted[own]) * sizes[wanted[own]]
    return found


def _of_correlations(form: Matrix, wanted: Mask) -> Vector | float:
    if not wanted.all():  # the others may take any values
        cross = form[np.ix_(~wanted, wanted)]
        inverse = scipy.linalg.pinvh(form[np.ix_(~wanted, ~wanted)], rtol=SINGULAR**2)
        form = form[np.ix_(wanted, wanted)] - cross.T @ inverse @ cross
    if _inverse(form - SINGULAR * np.eye(len(form))) is None:
        return 0.0
    # No entry can exceed the variance that the others leave unexplained.
    most = 1 / _inverse(form).diagonal()  # type: ignore[union-attr]
    form = form / np.sqrt(np.outer(most, most))
    shares = np.full(len(form), 0.7 * _largest_multiple(form, np.ones(len(form))))
    for barrier in BARRIERS if len(form) <= LARGEST else ():
        shares = _centred(form, shares, barrier)
    return KEPT * _largest_multiple(form, shares) * shares * most


def _largest_multiple(form: Matrix, shares: Vector) -> float:
    scaled = form / np.sqrt(np.outer(shares, shares))
    return float(scipy.linalg.eigvalsh(scaled, subset_by_index=(0, 0))[0])


def _inverse(form: Matrix) -> Matrix | None:
    factor, failed = scipy.linalg.lapack.dpotrf(form)
    if failed:
        return None
    upper = scipy.linalg.lapack.dpotri(factor)[0]
    return upper + np.triu(upper, 1).T


def _centred(form: Matrix, shares: Vector, barrier: float) -> Vector:
    """Newton's method on Σ log d + barrier · log det(form − d), which leaves no entry at zero."""
    inverse = _inverse(form - np.diag(shares))
    for _ in range(NEWTON_STEPS):
        heed()
        assert inverse is not None
        slope = 1 / shares - barrier * inverse.diagonal()
        step = np.linalg.solve(barrier * inverse**2 + np.diag(shares**-2.0), slope)
        if step @ slope < 0.1 * barrier * len(form):
            break
        while (shares + step).min() <= 0 or _inverse(form - np.diag(shares + 1.2 * step)) is None:
            step *= 0.6
        shares = shares + step
        inverse = _inverse(form - np.diag(shares))
    return shares
