"""The barriers of the exponential and power cones, on columns of three entries.

Both are F = −Σ log (φ ± a linear entry) − Σ c log (two positive entries), for a concave and
homogeneous φ of those two. Their derivatives in closed form keep every digit near the boundary.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.functions.roots import wright_omega
from fdrs_model.linear.arrays import TINY, Mask, Matrix, Vector

NEWTON_STEPS_TO_SHADOW = 6  # on an equation whose slope stays between one and two
DEEPEST = 60.0  # a dual margin, in logarithms, beyond which its last entry is zero to rounding


@dataclass(frozen=True, eq=False)
class Local:
    """F at a point. With a = (u₁/p₁, u₂/p₂) for the positive entries p, φ″[u, u] = −bend (a₁ − a₂)²
    and the logarithm of `bend` changes by ⟨growth, a⟩."""

    positive: slice  # which two entries
    p: Matrix
    shares: Matrix  # the c
    normals: list[Matrix]  # ∇ψ / ψ for each ψ = φ ± the linear entry
    bends: list[Vector]  # bend / ψ
    growth: tuple[Any, Any]

    def _on_positive(self, values: Matrix) -> Matrix:
        full = np.zeros((3, values.shape[1]))
        full[self.positive] = values
        return full

    @cached_property
    def _twist(self) -> Matrix:
        return self._on_positive(np.array([[1.0], [-1.0]]) / self.p)

    def slope(self) -> Matrix:
        """−∇F."""
        return sum(self.normals, self._on_positive(self.shares / self.p))

    def roots(self) -> Matrix:
        """Vectors whose outer products add up to ∇²F."""
        own = [
            self._on_positive(np.sqrt(self.shares) / self.p * unit) for unit in np.eye(2)[..., None]
        ]
        return np.array([*self.normals, np.sqrt(sum(self.bends)) * self._twist, *own])

    def third(self, u: Matrix, v: Matrix) -> Matrix:
        """−½ ∇³F[u, v]."""
        a, b = u[self.positive] / self.p, v[self.positive] / self.p
        turn_u, turn_v = a[0] - a[1], b[0] - b[1]
        change = np.array(self.growth).reshape(2, -1) * (turn_u * turn_v)
        change -= np.array([[1.0], [-1.0]]) * (a * turn_v + b * turn_u)
        result = self._on_positive((self.shares * a * b - 0.5 * sum(self.bends) * change) / self.p)
        for normal, bend in zip(self.normals, self.bends, strict=True):
            along_u, along_v = (normal * u).sum(axis=0), (normal * v).sum(axis=0)
            result += (along_u * along_v + 0.5 * bend * turn_u * turn_v) * normal
            result += 0.5 * bend * (along_u * turn_v + along_v * turn_u) * self._twist
        return result


class ExponentialShape:
    """φ = y log(z / y), and ψ = φ − x."""

    def inside(self, points: Matrix, reach: Matrix) -> Matrix:
        return points + np.array([[-0.83], [0.81], [1.29]]) * reach.max(axis=0)  # where s = −∇F(s)

    def contains(self, s: Matrix) -> Mask:
        return (s[1] > 0) & (s[1] * np.log(s[2] / s[1]) > s[0])

    def dual_margin(self, z: Matrix) -> Vector:
        return np.where(z[0] < 0, 1 - z[1] / z[0] + np.log(-z[2] / z[0]), -1.0)

    def at(self, s: Matrix) -> Local:
        x, y, z = s
        rise = np.log(z / y)
        psi = y * rise - x
        normal = np.array([-np.ones(x.size), rise - 1, y / z]) / psi
        return Local(slice(1, 3), s[1:], np.ones((2, 1)), [normal], [y / psi], (1.0, 0.0))

    def shadow(self, dual: Matrix) -> Matrix:
        """The s with −∇F(s) = dual."""
        margin, a = self.dual_margin(dual), -dual[0]
        q = np.where(margin < 1e-5, margin / 2 + margin**2 / 16, wright_omega(1 + margin) - 1)
        y, z = 1 / (a * q), (1 + 1 / q) / dual[2]
        return np.array([y * np.log(z / y) - 1 / a, y, z])


class PowerShape:
    """φ = x^α y^(1−α), and ψ = φ ± z."""

    def __init__(self, alpha: Matrix) -> None:
        self.alpha = np.ascontiguousarray(alpha.T)

    def _mean(self, p: Matrix) -> Vector:
        return np.exp((self.alpha * np.log(p)).sum(axis=0))

    def inside(self, points: Matrix, reach: Matrix) -> Matrix:
        s = np.concatenate([np.maximum(points[:2], 0.0) + reach[:2], points[2:]])
        s[:2] *= np.maximum((np.abs(s[2]) + reach[2]) / self._mean(s[:2]), 1.0)
        return s

    def contains(self, s: Matrix) -> Mask:
        return self._mean(s[:2]) > np.abs(s[2])

    def dual_margin(self, z: Matrix) -> Vector:
        return (self.alpha * np.log(z[:2] / self.alpha)).sum(axis=0) - np.log(np.abs(z[2]) + TINY)

    def at(self, s: Matrix) -> Local:
        alpha, mean, one = self.alpha, self._mean(s[:2]), np.ones((1, s.shape[1]))
        margins = [(sign, mean + sign * s[2]) for sign in (1, -1)]
        normals = [
            np.concatenate([alpha * mean / s[:2], sign * one]) / psi for sign, psi in margins
        ]
        bends = [alpha[0] * alpha[1] * mean / psi for _, psi in margins]
        return Local(slice(0, 2), s[:2], alpha[::-1], normals, bends, (alpha[0], alpha[1]))

    def shadow(self, dual: Matrix) -> Matrix:
        """The s with −∇F(s) = dual, by Newton's method in log (φ / z)²."""
        alpha, goal = self.alpha, 2 * np.minimum(self.dual_margin(dual), DEEPEST)
        rates, level = (1 + alpha) / (2 * alpha), goal / 2
        for _ in range(NEWTON_STEPS_TO_SHADOW):
            grown = rates * np.expm1(level)
            value = 2 * (alpha * np.log1p(grown)).sum(axis=0) - level
            slope = 2 * np.exp(level) * (alpha * rates / (1 + grown)).sum(axis=0) - 1
            level = level - (value - goal) / slope
        p = (2 * alpha / np.expm1(level) + 1 + alpha) / dual[:2]
        return np.concatenate([p, [-np.sign(dual[2]) * self._mean(p) * np.exp(-level / 2)]])
