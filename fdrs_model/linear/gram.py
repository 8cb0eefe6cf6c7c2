"""AᵀA of a dense matrix, in parts between which the time limit and Ctrl-C are heard."""

import numpy as np

from fdrs_model.linear.arrays import Matrix
from fdrs_model.linear.deadline import heed

SIDE = 2048  # columns of a tile, which is wide enough for BLAS's full speed
MOST_PRODUCTS = 2e10  # in one call of BLAS: a fraction of a second


def gram_of(matrix: Matrix) -> Matrix:
    height, width = matrix.shape
    heed()
    if height * width**2 <= MOST_PRODUCTS:
        return matrix.T @ matrix
    total, step = np.zeros((width, width)), int(MOST_PRODUCTS / min(width, SIDE) ** 2)
    strips = [slice(start, start + SIDE) for start in range(0, width, SIDE)]
    for k, left in enumerate(strips):
        for right in strips[k:]:
            for start in range(0, height, step):
                heed()
                rows = matrix[start : start + step]
                total[left, right] += rows[:, left].T @ rows[:, right]
            if right != left:
                total[right, left] = total[left, right].T
    return total
