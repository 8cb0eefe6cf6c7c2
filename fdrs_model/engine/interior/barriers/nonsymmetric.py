"""Exponential and power cones, by Dahl and Andersen's primal-dual scaling and correction (2022).

Each cone's scaling is worked out in the coordinates in which its barrier's Hessian is the identity.
"""

import numpy as np

from fdrs_model.engine.interior.barriers.base import Aim, Barrier, Start
from fdrs_model.engine.interior.barriers.cone_shapes import ExponentialShape, PowerShape
from fdrs_model.engine.interior.weights import Weights
from fdrs_model.functions.groups import as_columns, dots, flattened
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.weights import GroupWeights

CENTRED = 1e-6  # of μ: nearer the central path than this, the second secant is all rounding
BACKTRACK = 0.8
HALVINGS = 3  # of the last backtrack, to place the boundary
SHORTEST = 1e-10


def _cross(a: Matrix, b: Matrix) -> Matrix:
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def _triangle(roots: Matrix) -> Matrix:
    """R with RᵀR = Σ root rootᵀ, by Gram and Schmidt: forming the sum loses half the digits."""
    upper = np.zeros((3, 3, roots.shape[2]))
    for j in range(3):
        upper[j, j] = np.sqrt(dots(roots[:, j], roots[:, j]))
        unit = roots[:, j] / upper[j, j]
        for k in range(j + 1, 3):
            upper[j, k] = dots(unit, roots[:, k])
            roots[:, k] -= upper[j, k] * unit
    return upper


class Nonsymmetric(Barrier):
    """The rows are s, and y = −z."""

    def __init__(self, shape: ExponentialShape | PowerShape, start: Start) -> None:
        self._shape = shape
        self.s = shape.inside(as_columns(start.points, 3), as_columns(start.reach, 3))
        self.z = start.mu * shape.at(self.s).slope()
        self.degree = self.s.size

    def duals(self) -> Vector:
        return -flattened(self.z)

    def _primal(self, s: Matrix) -> Matrix:
        return np.einsum("ijn,jn->in", self._upper, s)

    def _dual(self, z: Matrix) -> Matrix:
        r = self._upper
        first = z[0] / r[0, 0]
        second = (z[1] - r[0, 1] * first) / r[1, 1]
        return np.array([first, second, (z[2] - r[0, 2] * first - r[1, 2] * second) / r[2, 2]])

    def _from_primal(self, local: Matrix) -> Matrix:
        r = self._upper
        third = local[2] / r[2, 2]
        second = (local[1] - r[1, 2] * third) / r[1, 1]
        return np.array([(local[0] - r[0, 1] * second - r[0, 2] * third) / r[0, 0], second, third])

    def weigh(self, rows: Vector, regularization: Vector) -> Weights:
        self._local = self._shape.at(self.s)
        self._upper = _triangle(self._local.roots())
        self._surplus, self._shadow = self.s - as_columns(rows, 3), self._shape.shadow(self.z)
        mu = dots(self.s, self.z) / 3
        self.excess = 3 * float(mu.sum())
        # Here −∇F(s) is s itself. W takes s to z, and the shadow of z to that of s.
        s, z, shadow = self._primal(self.s), self._dual(self.z), self._primal(self._shadow)
        off_s, off_z = s - mu * shadow, z - mu * s
        secant = dots(off_s, off_z)
        centred = ~(secant > CENTRED * mu)
        anywhere = _cross(s, np.eye(3)[:, np.abs(s).argmin(axis=0)])
        second = np.where(centred, anywhere, off_z)
        second *= np.sqrt(np.where(centred, mu / dots(anywhere, anywhere), 1 / secant))
        third = _cross(s, np.where(centred, anywhere, off_s))
        third *= np.sqrt(mu / dots(third, third))
        roots = np.array([z / np.sqrt(3 * mu), second, third])
        inverse = np.array([_cross(roots[k - 2], roots[k - 1]) for k in range(3)])
        self._inverse_roots = inverse / dots(roots[0], inverse[0])
        plus = np.einsum("ijn,kin->knj", self._upper, roots).reshape(3, -1)
        return GroupWeights(3, None, plus)

    def target(self, aim: Aim) -> Vector:
        alone = aim.centre * self._shadow - aim.drop * self.s
        if aim.corrected:
            alone -= aim.corrected * self._crossed
        self._closing = aim.shrink * self._surplus
        return flattened(alone + self._closing)

    def follow(self, dr: Vector, dy: Vector) -> None:
        self._ds, self._dz = as_columns(dr, 3) - self._closing, -as_columns(dy, 3)

    def _allows(self, length: float) -> bool:
        shape = self._shape
        return bool(
            shape.contains(self.s + length * self._ds).all()
            and (shape.dual_margin(self.z + length * self._dz) > 0).all()
        )

    def longest(self, most: float) -> float:
        inside = outside = most
        while not self._allows(inside):
            if not inside >= SHORTEST:  # or NaN, from a direction that overflowed
                return 0.0
            inside, outside = inside * min(BACKTRACK, inside / most + 0.1), inside
        for _ in range(HALVINGS if inside < most else 0):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._allows(middle) else (inside, middle)
        return inside

    def work(self) -> float:
        return float(np.vdot(self._dz, self._surplus))

    def predicted(self) -> float:
        bent = self._dual(self._local.third(self._ds, self._from_primal(self._dual(self._dz))))
        parts = np.einsum("kin,in->kn", self._inverse_roots, bent)
        self._crossed = self._from_primal(np.einsum("kin,kn->in", self._inverse_roots, parts))
        return float(np.vdot(self._ds, self._dz))

    def move(self, length: float) -> None:
        self.s, self.z = self.s + length * self._ds, self.z + length * self._dz

    def graph(self, rows: Vector) -> tuple[Vector, Vector, float]:
        return flattened(self.s), self.duals(), float(np.vdot(self.s, self.z))
