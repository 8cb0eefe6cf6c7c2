"""GMRES for many linear systems at once, one in each row."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from fdrs_model.linear.arrays import TINY, Matrix, Vector
from fdrs_model.linear.deadline import heed
from fdrs_model.parametric.stacks import lengths

Operator = Callable[[Matrix], Matrix]

MOST_STEPS, MOST_NUMBERS = 300, 30_000_000  # between restarts, and in the basis
ROUNDS = 6
STUCK = 0.7  # a round that leaves this share of the residual is the last
EXHAUSTED = 1e-11  # a new direction this short is rounding, as where a system is singular


def gmres(
    product: Operator, inverse: Operator, rhs: Matrix, goal: Vector, most: int = MOST_STEPS
) -> tuple[Matrix, Matrix]:
    """The solutions and their true residuals, whose lengths should be at most `goal`.

    `inverse` is the preconditioner. A singular system that has solutions gets the one nearest to
    zero, in the preconditioner's metric.
    """
    z, residual, left = np.zeros(rhs.shape), rhs, lengths(rhs)
    going = left > goal
    for _ in range(ROUNDS):
        if not going.any():
            break
        move = _round(product, inverse, residual, left, np.where(going, goal, np.inf), most)
        found = rhs - product(z + move)
        before, better = left, going & (lengths(found) < left)
        z, residual = (
            np.where(better[:, None], *own) for own in ((z + move, z), (found, residual))
        )
        left = lengths(residual)
        going = better & (left > goal) & (left < STUCK * before)
    return z, residual


def _round(
    product: Operator, inverse: Operator, rhs: Matrix, left: Vector, goal: Vector, most: int
) -> Matrix:
    count, size = rhs.shape
    most = min(size, most, max(MOST_NUMBERS // rhs.size, 10))
    going = left > goal
    basis = np.empty((count, min(most, 3) + 1, size))
    basis[:, 0] = rhs * np.where(going, 1 / (left + TINY), 0.0)[:, None]
    moves, columns, steps = [], [], np.zeros(count, dtype=int)
    # The unit vector that is orthogonal to the Hessenberg matrix's columns gives the residual.
    normal = np.ones((count, 1))
    for k in range(most):
        heed()
        moves.append(inverse(basis[:, k]))
        new, known = product(moves[-1]), basis[:, : k + 1]
        if (broken := ~np.isfinite(lengths(new))).any():
            new[broken] = moves[-1][broken] = 0.0
        column = np.zeros((count, k + 1))
        for _ in range(2 if k else 1):  # Gram and Schmidt's method keeps its digits if done twice
            column += (overlaps := (known @ new[:, :, None])[:, :, 0])
            new -= (overlaps[:, None] @ known)[:, 0]
        rest, along = lengths(new), (normal * column).sum(axis=1)
        pivot = np.hypot(rest, along)
        going &= pivot > EXHAUSTED
        steps += going
        columns.append(np.column_stack([column, rest]))
        normal = np.column_stack([normal * rest[:, None], -along]) / (pivot[:, None] + TINY)
        going &= (np.abs(normal[:, 0]) * left > 0.5 * goal) & (rest > 0)
        if not going.any():
            break
        if k + 1 == basis.shape[1]:
            basis = np.concatenate([basis, np.empty(basis.shape)], axis=1)
        basis[:, k + 1] = new * np.where(going, 1 / (rest + TINY), 0.0)[:, None]
    mix = _least_squares(columns, steps) * left[:, None]
    return reduce(np.add, (own * mix[:, k, None] for k, own in enumerate(moves)))


def _least_squares(columns: list[Matrix], steps: np.ndarray) -> Matrix:
    """Of H y = e₁, over the first `steps` columns of each H."""
    width = len(columns)
    matrices, unused = np.zeros((len(steps), width + 1, width + 1)), steps[:, None] <= range(width)
    for k, column in enumerate(columns):
        matrices[:, : k + 2, k] = np.where(unused[:, k, None], 0.0, column)
    matrices[:, 0, width] = 1.0
    triangles = np.asarray(np.linalg.qr(matrices, mode="r"))[:, :width]
    triangles = np.where(unused[:, :, None], np.eye(width, width + 1), triangles)
    return np.linalg.solve(triangles[:, :, :width], triangles[:, :, width:])[:, :, 0]
