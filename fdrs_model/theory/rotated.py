"""The slow example, cut to finitely many planes.

In plane i, V is the first axis and U the line at an angle with cosine cᵢ. With g = ½‖x‖² and
f = χ_U + (a/2)‖x‖², a step and a relaxation of 1 make the iteration linear, with z* = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.interface import Proximable, Smooth
from fdrs_model.linear.arrays import Matrix, Vector, norm
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.subspaces.subspace import Subspace

ON_LINE = 1e-12  # a point this near U, for its size, left it only by rounding


class _HalfSquare(Smooth):
    lipschitz = 1.0
    strong_convexity = 1.0

    def value(self, x: Vector) -> float:
        return 0.5 * float(x @ x)

    def gradient(self, x: Vector) -> Vector:
        return x


class _OnLines(Proximable):
    def __init__(self, directions: Matrix, a: float) -> None:
        self.directions, self.strong_convexity = directions, a

    def value(self, x: Vector) -> float:
        inside = norm(x - self.prox(x, 0.0)) <= ON_LINE * norm(x)
        return 0.5 * self.strong_convexity * float(x @ x) if inside else np.inf

    def prox(self, v: Vector, step: float) -> Vector:
        along = np.einsum("ij,ij->i", self.directions, v.reshape(-1, 2))
        return (along[:, None] * self.directions).ravel() / (1 + step * self.strong_convexity)


class _FirstAxes(Subspace):
    name = "the first axis of each plane"

    def __init__(self, planes: int) -> None:
        self.size, self._kept = 2 * planes, np.tile([1.0, 0.0], planes)

    def project(self, z: Vector) -> Vector:
        return self._kept * z

    def tangent(self, d: Vector) -> Vector:
        return self.project(d)


@dataclass(frozen=True, eq=False)
class RotatedSubspaces:
    cosines: Vector
    a: float

    @property
    def splitting(self) -> PlainSplitting:
        f = _OnLines(np.column_stack([self.cosines, self._sines]), self.a)
        return PlainSplitting(f, _HalfSquare(), _FirstAxes(self.cosines.size))

    @property
    def _sines(self) -> Vector:
        return np.sqrt(1 - self.cosines**2)

    @property
    def eigenvalues(self) -> Vector:
        """(a + c²) / (a + 1) in each plane. The other eigenvalue is 0."""
        return (self.a + self.cosines**2) / (self.a + 1)

    def start(self, lengths: Vector) -> Vector:
        """The z whose part in each plane is an eigenvector of the given length."""
        below = self.a + self.cosines**2
        # At a = c = 0 the printed eigenvector is 0/0, but the block is zero and any vector serves.
        first = -self.cosines * self._sines / np.where(below > 0, below, 1.0)
        vectors = np.column_stack([first, np.ones(first.size)])
        return (vectors * (lengths / np.hypot(first, 1))[:, None]).ravel()


@dataclass(frozen=True, eq=False)
class SlowRun:
    """A problem, a start, and lower bounds for k = 0, 1, …: zero where none is claimed."""

    problem: RotatedSubspaces
    start: Vector
    floors: dict[str, Vector]  # on the norm of this attribute of a State


def slower_than(rate: Callable[[Vector], Vector], horizon: int, a: float) -> SlowRun:
    """A run with ‖zᵏ − z*‖ ≥ rate(k) / e for 1 ≤ k ≤ horizon, for a rate falling within (0, 1).

    Plane n starts at length 1 / (n + 1), and keeps 1 / e of it for as long as that length is the
    least that still exceeds the rate. It takes 1 / rate(horizon) planes.
    """
    k = np.arange(1, horizon + 1)
    targets = rate(k)
    if not (targets[0] < 1 and targets[-1] > 0 and (np.diff(targets) <= 0).all()):
        raise ValueError("rate must be decreasing, with values in (0, 1)")
    serving = np.floor(1 / targets).astype(int) - 1
    planes = np.arange(serving[-1] + 1)
    last = np.searchsorted(serving, planes, side="right")  # the last k that plane n must serve
    eigenvalues = np.maximum(last / (last + 1), (a + 0.5) / (a + 1))  # each must exceed a / (a + 1)
    problem = RotatedSubspaces(np.sqrt(eigenvalues * (1 + a) - a), a)
    return SlowRun(problem, problem.start(1 / (planes + 1)), {"z": np.r_[0, targets / np.e]})


def sublinear(exponent: float, planes: int, horizon: int, a: float) -> SlowRun:
    """A run with ‖x_h − x*‖² ≥ (k + 1)^(−2 exponent) − (planes + 1)^(−2 exponent).

    The second term is what the missing planes would have added. x_f obeys the same bound times
    ((a + ½) / (a + 1))².
    """
    if not exponent > 0.5:
        raise ValueError(f"exponent must exceed 1/2, not {exponent!r}")
    i = np.arange(planes)
    problem = RotatedSubspaces(np.sqrt(i / (i + 1)), a)
    kappa = 0.5 + 2 * (a + 1) ** 2
    lengths = np.sqrt(2 * exponent * kappa) * np.exp(1 / (a + 1)) / (i + 1) ** exponent
    squares = (np.arange(1, horizon + 1) + 1.0) ** (-2 * exponent) - (planes + 1) ** (-2 * exponent)
    floor = np.r_[0, np.sqrt(np.maximum(squares, 0))]
    return SlowRun(
        problem, problem.start(lengths), {"x_h": floor, "x_f": floor * (a + 0.5) / (a + 1)}
    )
