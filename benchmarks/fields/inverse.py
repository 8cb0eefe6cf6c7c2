"""Pictures seen through an instrument. No general solver can start on most of these."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.special import kl_div

import fdrs_model as fm
from benchmarks.data import pictures
from benchmarks.data.generated import sized
from benchmarks.model import NOBODY, Model, model


@dataclass(frozen=True)
class Misfit:
    in_cvxpy: Callable
    in_numpy: Callable
    conjugate_prox: Callable  # of a dual, its step and the data


SQUARES = Misfit(
    lambda r, b: cp.sum_squares(r - b) / 2,
    lambda r, b: np.sum((r - b) ** 2) / 2,
    lambda y, s, b: (y - s * b) / (1 + s),
)
OUTLIERS = Misfit(
    lambda r, b: cp.sum(cp.huber(r - b, 0.02)) / 2,
    lambda r, b: np.sum((c := np.clip(r - b, -0.02, 0.02)) * (r - b - c / 2)),
    lambda y, s, b: np.clip((y - s * b) / (1 + s), -0.02, 0.02),
)
COUNTS = Misfit(  # on a background of one photon
    lambda r, b: cp.sum(cp.kl_div(b, r + 1)),
    lambda r, b: kl_div(b, r + 1).sum(),
    lambda y, s, b: (1 + y + s - np.sqrt((y + s - 1) ** 2 + 4 * s * b)) / 2,
)


@dataclass(frozen=True)
class Restoration:
    """minimize misfit(A X, seen) + weight · tv(X) over X ≥ 0."""

    side: int
    A: pictures.Instrument
    seen: np.ndarray
    weight: float
    misfit: Misfit = SQUARES

    def problem(self) -> cp.Problem:
        A, X = self.A, cp.Variable((self.side, self.side), nonneg=True)
        if A.matrix is not None:
            image = A.matrix @ cp.vec(X, order="C")
        elif A.forward is np.asarray:
            image = X
        else:
            image = fm.operator(A.forward, A.adjoint, shape=X.shape) @ X
        cost = self.misfit.in_cvxpy(image, self.seen) + self.weight * cp.tv(X)
        return cp.Problem(cp.Minimize(cost))

    def value(self, X: np.ndarray) -> float:
        edges = np.hypot(X[1:, :-1] - X[:-1, :-1], X[:-1, 1:] - X[:-1, :-1])
        return self.misfit.in_numpy(self.A.forward(X), self.seen) + self.weight * edges.sum()

    def loop(self, fit: float, smooth: float) -> Iterator[np.ndarray]:
        """Chambolle and Pock's iterates, over-relaxed. The arguments share out the dual step."""
        A, side, prox = self.A, self.side, self.misfit.conjugate_prox
        tau, s, t = 1 / (fit + smooth), fit / A.norm**2, smooth / 8
        X, y = np.zeros((side, side)), np.zeros(self.seen.shape)
        p = np.zeros((2, side - 1, side - 1))
        while True:
            pull = A.adjoint(y).copy()
            pull[1:, :-1] += p[0]
            pull[:-1, 1:] += p[1]
            pull[:-1, :-1] -= p[0] + p[1]
            new = np.maximum(X - tau * pull, 0)
            ahead = 2 * new - X
            q = p + t * (np.stack([ahead[1:, :-1], ahead[:-1, 1:]]) - ahead[:-1, :-1])
            q /= np.maximum(1, np.sqrt(q[0] ** 2 + q[1] ** 2) / self.weight)
            y += 1.9 * (prox(y + s * A.forward(ahead), s, self.seen) - y)
            p += 1.9 * (q - p)
            X += 1.9 * (new - X)
            yield new


RESTORATIONS: dict[str, Callable[[np.random.Generator, float], Restoration]] = {}


def restoration(build: Callable[[np.random.Generator, float], Restoration]) -> Model:
    def problem(rng: np.random.Generator, size: float) -> cp.Problem:
        return build(rng, size).problem()

    RESTORATIONS[build.__name__], problem.__name__ = build, build.__name__
    return model("wide", peer=NOBODY)(problem)


def _noisy(rng: np.random.Generator, A: pictures.Instrument, side: int, level: float) -> np.ndarray:
    clean = A.forward(pictures.scene(rng, side))
    return clean + level * rng.standard_normal(clean.shape)


@restoration
def denoising(rng, size):
    (side,), A = sized(size, 256), pictures.plain()
    return Restoration(side, A, _noisy(rng, A, side, 0.1), 0.08)


@restoration
def deblurring(rng, size):
    (side,) = sized(size, 256)
    A = pictures.periodic_blur(side, 2)
    return Restoration(side, A, _noisy(rng, A, side, 0.01), 1e-3)


@restoration
def shaken_camera(rng, size):
    (side,), A = sized(size, 256), pictures.smear(9)
    seen = _noisy(rng, A, side, 0.01) + (rng.random((side, side)) < 0.03)
    return Restoration(side, A, seen, 4e-3, OUTLIERS)


@restoration
def dim_light(rng, size):
    (side,) = sized(size, 128)
    A = pictures.periodic_blur(side, 1.5, gain=50)
    seen = rng.poisson(A.forward(pictures.scene(rng, side)) + 1)
    return Restoration(side, A, seen, 3.0, COUNTS)


@restoration
def few_views(rng, size):
    (side,) = sized(size, 128)
    A = pictures.scanner(side, 30)
    return Restoration(side, A, _noisy(rng, A, side, 0.3), 1.0)
