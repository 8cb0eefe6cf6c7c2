"""LDLᵀ without pivoting on dense blocks, for factors that fill in."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsyrk

from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.linear.compiled import compiled
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.fronts import fronts_of
from fdrs_model.linear.threads import blas_threads

BY_BLAS = 2e5  # flops of an update, from which BLAS repays the way back through Python
ZERO_PIVOT = -1


class Multifrontal:
    """The panels hold L, with D on its diagonal."""

    def __init__(self, upper: sp.csc_array, order: Indices) -> None:
        self._fronts = fronts = fronts_of(upper, order)
        self._borders = np.diff(fronts.row_starts) - fronts.widths
        self._is_large = fronts.widths * self._borders**2 > BY_BLAS
        self._store = np.empty(fronts.room)

    def factorize(self, values: Vector) -> bool:
        """False if a pivot was zero."""
        fronts, store, front = self._fronts, self._store, 0
        store[: fronts.panel_starts[-1]] = 0.0
        store[fronts.cells] = values
        while True:
            front = _eliminate(
                store,
                front,
                self._is_large,
                fronts.widths,
                fronts.row_starts,
                fronts.in_parent,
                fronts.child_starts,
                fronts.children,
                fronts.panel_starts,
                fronts.update_starts,
            )
            if front in (ZERO_PIVOT, fronts.widths.size):
                return front != ZERO_PIVOT
            heed()
            self._update(front)
            front += 1

    def _update(self, front: int) -> None:
        fronts, store = self._fronts, self._store
        width, border, start = (
            fronts.widths[front],
            self._borders[front],
            fronts.update_starts[front],
        )
        panel = store[fronts.panel_starts[front] : fronts.panel_starts[front + 1]].reshape(
            width, -1
        )
        update = store[start : start + border**2].reshape(border, border).T
        pivots = panel.diagonal()
        roots = panel[:, width:] * np.sqrt(np.abs(pivots))[:, None]
        blas_threads.hold_scipy()
        for sign, part in ((-1.0, roots[pivots > 0]), (1.0, roots[pivots < 0])):
            if len(part):
                dsyrk(sign, part.T, beta=1.0, c=update, lower=True, overwrite_c=True)

    def solve(self, rhs: Vector) -> Vector:
        fronts = self._fronts
        x, solution = rhs[fronts.order].astype(float, copy=False), np.empty(rhs.size)
        parts = fronts.widths, fronts.row_starts, fronts.rows, fronts.panel_starts
        _substitute(self._store, x, solution, *parts)
        solution[fronts.order] = x
        return solution


# The inner loops count from zero over slices, which lets the compiler vectorize them.
@compiled(reorder=True)
def _eliminate(
    store: Vector,
    first: int,
    is_large: np.ndarray,
    widths: Indices,
    row_starts: Indices,
    in_parent: np.ndarray,
    child_starts: Indices,
    children: Indices,
    panel_starts: Indices,
    update_starts: Indices,
) -> int:
    """Go on from the first front to the end, or to a large one, whose update is left undone."""
    for front in range(first, len(widths)):
        width, height = widths[front], row_starts[front + 1] - row_starts[front]
        border, panel = height - width, panel_starts[front]
        update = update_starts[front] - width * (border + 1)  # as if it began at row and column 0
        for j in range(width, height):
            target = store[update + j * border + j :]
            for i in range(height - j):
                target[i] = 0.0

        for at in range(child_starts[front], child_starts[front + 1]):
            child = children[at]
            begin = row_starts[child] + widths[child]
            side = row_starts[child + 1] - begin
            for k in range(side):
                j = int(in_parent[begin + k])
                target = store[panel + j * height if j < width else update + j * border :]
                source, places = (
                    store[update_starts[child] + k * side + k :],
                    in_parent[begin + k :],
                )
                for i in range(side - k):
                    target[places[i]] += source[i]

        for j in range(width if is_large[front] else height):
            target = store[j + (panel + j * height if j < width else update + j * border) :]
            done, step = min(j, width), height + 1
            for k in range(0, done - 3, 4):
                column, pivot = panel + k * height + j, panel + k * step
                a, b = store[column:], store[column + height :]
                c, d = store[column + 2 * height :], store[column + 3 * height :]
                of_a, of_b = a[0] * store[pivot], b[0] * store[pivot + step]
                of_c, of_d = c[0] * store[pivot + 2 * step], d[0] * store[pivot + 3 * step]
                for i in range(height - j):
                    target[i] -= of_a * a[i] + of_b * b[i] + of_c * c[i] + of_d * d[i]
            for k in range(done - done % 4, done):
                a = store[panel + k * height + j :]
                of_a = a[0] * store[panel + k * step]
                for i in range(height - j):
                    target[i] -= of_a * a[i]
            if j < width:
                if not abs(target[0]) > 0:
                    return ZERO_PIVOT
                reciprocal = 1 / target[0]
                for i in range(height - j - 1):
                    target[i + 1] *= reciprocal
        if is_large[front]:
            return front
    return len(widths)


@compiled(reorder=True)
def _substitute(
    store: Vector,
    x: Vector,
    local: Vector,
    widths: Indices,
    row_starts: Indices,
    rows: np.ndarray,
    panel_starts: Indices,
) -> None:
    """Overwrite x with (L D Lᵀ)⁻¹ x."""
    count = len(widths)
    for turn in range(2 * count):
        forward = turn < count
        front = turn if forward else 2 * count - 1 - turn
        width, height = widths[front], row_starts[front + 1] - row_starts[front]
        own = rows[row_starts[front] :]
        for i in range(height):
            local[i] = x[own[i]]
        for step in range(width):
            j = step if forward else width - 1 - step
            pivot = panel_starts[front] + j * (height + 1)
            column, below, value = store[pivot + 1 :], local[j + 1 :], local[j]
            if forward:
                for i in range(height - j - 1):
                    below[i] -= value * column[i]
                local[j] = value / store[pivot]
            else:
                for i in range(height - j - 1):
                    value -= below[i] * column[i]
                local[j] = value
        for i in range(height if forward else width):
            x[own[i]] = local[i]
