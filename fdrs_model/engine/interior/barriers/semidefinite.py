"""The semidefinite cone under Nesterov and Todd's scaling. −w log det has the floor w.

The iterates are kept as factors, S = G Λ Gᵀ and Z = G⁻ᵀ Λ G⁻¹, and each step is taken between Λ and
itself. So both stay definite however small their eigenvalues are, and D S D takes the same steps.
"""

from typing import Any

import numpy as np

from fdrs_model.engine.interior.barriers.base import Aim, Barrier, Start, log_gap
from fdrs_model.engine.interior.weights import Congruence, Weights, between
from fdrs_model.functions.spectral import NegLogDet, smat, svec
from fdrs_model.linear.arrays import Vector

# A log det's solution is not on the boundary, and steps that come near it can jam there.
FLOORED = 0.8  # of the way, which they may go


class Semidefinite(Barrier):
    def __init__(self, function: Any, start: Start) -> None:
        self._side = side = function.side
        self._eye, points = np.eye(side), smat(start.points, side)
        self._floors = np.zeros((len(points), 1))
        if isinstance(function, NegLogDet):
            self._floors = function.weight[:, None]
        units = np.sqrt(smat(start.reach, side).diagonal(axis1=1, axis2=2))
        values, vectors = np.linalg.eigh(points / (units[:, :, None] * units[:, None, :]))
        self._lambda = np.sqrt(start.mu + self._floors) * np.ones(side)
        roots = np.sqrt((np.maximum(values, 0.0) + 1) / self._lambda)[:, None, :]
        self._root = units[:, :, None] * vectors * roots
        self._inverse = (vectors / (units[:, :, None] * roots)).mT
        self.degree = values.size
        self._y = self._factored_duals()  # kept apart too, as the factors drift by their rounding

    def _points(self) -> Vector:
        return svec(self._root * self._lambda[:, None, :] @ self._root.mT)

    def duals(self) -> Vector:
        return self._y

    def _factored_duals(self) -> Vector:
        return -svec(self._inverse.mT * self._lambda[:, None, :] @ self._inverse)

    def weigh(self, rows: Vector, regularization: Vector) -> Weights:
        self._products = self._lambda**2 - self._floors
        self.excess, self._surplus = float(np.abs(self._products).sum()), self._points() - rows
        return Congruence(self._inverse, self._root)

    def target(self, aim: Aim) -> Vector:
        own = (aim.centre - aim.drop * self._products) / self._lambda
        if aim.corrected:
            alone = between(self._root, own[:, None, :] * self._eye - aim.corrected * self._crossed)
        else:
            alone = self._root * own[:, None, :] @ self._root.mT
        self._closing = aim.shrink * self._surplus
        return svec(alone) + self._closing

    def follow(self, dr: Vector, dy: Vector) -> None:
        self._dy = dy
        self._ds = between(self._inverse, smat(dr - self._closing, self._side))
        self._dz = between(self._root.mT, smat(-dy, self._side))

    def longest(self, most: float) -> float:
        roots = self._lambda**-0.5
        relative = np.array([self._ds, self._dz]) * (roots[:, :, None] * roots[:, None, :])
        fall = -float(np.linalg.eigvalsh(relative).min())
        return np.inf if fall <= 0 else (FLOORED if self._floors.any() else 1.0) / fall

    def work(self) -> float:
        return -float(self._dy @ self._surplus)

    def predicted(self) -> float:
        product, scaled = self._ds @ self._dz, self._lambda
        self._crossed = (product + product.mT) / (scaled[:, :, None] + scaled[:, None, :])
        return float(np.vdot(self._ds, self._dz))

    def move(self, length: float) -> None:
        self._y = self._y + length * self._dy
        here = self._lambda[:, None, :] * self._eye
        s, z = here + length * self._ds, here + length * self._dz
        lower = np.linalg.cholesky(s)
        squares, vectors = np.linalg.eigh(between(lower.mT, z))
        self._lambda = np.sqrt(squares)
        turn = lower @ vectors / np.sqrt(self._lambda)[:, None, :]
        self._root = self._root @ turn
        self._inverse = (turn.mT @ z / self._lambda[:, :, None]) @ self._inverse

    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        points, products = self._points(), self._lambda**2
        gap = float(products.sum())
        if self._floors.any():
            gap = log_gap(products.ravel(), np.repeat(self._floors, self._side))
        return (
            points,
            self._y,
            gap + float(np.abs(self._y - self._factored_duals()) @ np.abs(points)),
        )
