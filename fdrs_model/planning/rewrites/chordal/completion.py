"""A semidefinite matrix from its entries on the cliques of a chordal graph."""

import numpy as np
from scipy.linalg.lapack import dgesv

from fdrs_model.functions.spectral import smat, svec
from fdrs_model.linear.arrays import TINY, Matrix, Vector, largest
from fdrs_model.planning.rewrites.chordal.cover import Cover

MARGIN = 1e-11  # of the diagonal, which keeps the rounding of a singular clique from blowing up


def completed(cover: Cover, copies: Vector) -> Vector:
    """The packed completion of largest determinant. Its diagonal first gains about as much as the
    `copies` differ, or miss being semidefinite."""
    side = cover.side
    if not np.isfinite(copies).all():
        return np.full(side * (side + 1) // 2, np.nan)
    packed = np.zeros(side * (side + 1) // 2)
    packed[cover.places[cover.firsts]] = copies[cover.firsts]
    matrix = smat(packed, side)[0]
    gains = _gains(cover, copies, packed[cover.places])
    diagonal = np.maximum(matrix.diagonal() + gains, 0.0)
    units = np.sqrt(diagonal + TINY)
    # In the order of the tree, what is known so far is a leading block.
    order = np.array([node for clique in cover.cliques for node in clique.own])
    matrix = (matrix / units / units[:, None]).take(order, axis=0).take(order, axis=1)
    np.fill_diagonal(matrix, 1 + MARGIN)
    known, back = 0, np.argsort(order)
    for clique in cover.cliques:
        own = slice(known, known + len(clique.own))
        if clique.shared:
            rows = matrix.take(shared := back[clique.shared], axis=0)
            weights = dgesv(rows.take(shared, axis=1), rows[:, own])[2]
            matrix[own, :known] = found = weights.T @ rows[:, :known]
            matrix[:known, own] = found.T
        known = own.stop
    matrix = matrix.take(back, axis=0).take(back, axis=1) * units * units[:, None]
    np.fill_diagonal(matrix, (1 + MARGIN) * diagonal)
    return svec(matrix)


def _gains(cover: Cover, copies: Vector, agreed: Vector) -> Vector:
    """A diagonal that makes each clique of the `agreed` entries semidefinite."""
    near = [_semidefinite(copies[batch.copies], batch.side) for batch in cover.batches]
    errors = agreed - np.concatenate(near)
    usual = largest(errors) / (largest(agreed) + TINY)
    gains = np.zeros(cover.side)
    for batch, own in zip(cover.batches, near, strict=True):
        sizes = np.abs(smat(own, batch.side).diagonal(axis1=1, axis2=2))
        np.maximum.at(
            gains, batch.nodes, _dominant(smat(errors[batch.copies], batch.side), sizes, usual)
        )
    return gains


def _semidefinite(packed: Vector, side: int) -> Vector:
    """A projection would blur small entries beside large ones, so it is only made if needed."""
    matrices = smat(packed, side)
    units = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)) + TINY)
    scaled = np.clip(matrices / units[:, None] / units[..., None], -2.0, 2.0)
    outside = np.linalg.eigvalsh(scaled)[:, 0] < -MARGIN / 10
    if outside.any():
        values, vectors = np.linalg.eigh(matrices[outside])
        factors = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
        matrices[outside] = factors @ factors.mT
    return svec(matrices)


def _dominant(errors: Matrix, sizes: Matrix, usual: float) -> Matrix:
    """Diagonals d with errors + diag(d) ⪰ 0. An error e needs shares a and b with ab = e² on its
    two nodes. They go by the nodes' sizes, as those may be units, but a node that merely vanishes
    must not put more than e, or the `usual` relative error, on the other."""
    e, own, other = np.abs(errors), sizes[..., None], sizes[:, None]
    larger, smaller = np.maximum(own, other) + TINY, np.minimum(own, other) + TINY
    with np.errstate(over="ignore"):
        most = np.minimum(e * np.sqrt(larger) / np.sqrt(smaller), np.maximum(e, usual * larger))
    shares = np.where(own > other, most, e * (e / (most + TINY)))
    return shares.sum(axis=2)
