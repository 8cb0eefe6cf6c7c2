"""Small seeded problems for the plain iteration, with answers found without it."""

from dataclasses import dataclass
from functools import cache

import cvxpy as cp
import numpy as np

from fdrs_model.functions.interface import Proximable, Smooth
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.subspaces.subspace import Subspace

SIZE = 8


class Quadratic(Smooth, Proximable):
    """½ xᵀQx + cᵀx."""

    quadratic = True

    def __init__(self, Q, c):
        self.Q, self.c, self.size = Q, c, len(c)
        spectrum = np.linalg.eigvalsh(Q)
        self.lipschitz = spectrum[-1]
        self.strong_convexity = spectrum[0] if spectrum[0] > 1e-10 else 0.0

    def value(self, x):
        return 0.5 * x @ self.Q @ x + self.c @ x

    def gradient(self, x):
        return self.Q @ x + self.c

    def prox(self, v, step):
        return np.linalg.solve(np.eye(self.size) + step * self.Q, v - step * self.c)

    def model(self, x):
        return 0.5 * cp.quad_form(x, cp.psd_wrap(self.Q)) + self.c @ x, []


class Softplus(Smooth):
    """Σ log(1 + exp(Ax))."""

    def __init__(self, A):
        self.A, self.lipschitz = A, np.linalg.norm(A, 2) ** 2 / 4

    def value(self, x):
        return np.logaddexp(0, self.A @ x).sum()

    def gradient(self, x):
        return self.A.T @ (0.5 + 0.5 * np.tanh(self.A @ x / 2))

    def model(self, x):
        return cp.sum(cp.logistic(self.A @ x)), []


class ElasticNet(Proximable):
    """weight ‖x‖₁ + ½ ridge ‖x‖²."""

    def __init__(self, weight, ridge=0.0):
        self.weight, self.strong_convexity = weight, ridge

    def value(self, x):
        return self.weight * np.abs(x).sum() + 0.5 * self.strong_convexity * np.vdot(x, x)

    def prox(self, v, step):
        shrunk = np.sign(v) * np.maximum(np.abs(v) - step * self.weight, 0)
        return shrunk / (1 + step * self.strong_convexity)

    def model(self, x):
        return self.weight * cp.norm1(x) + 0.5 * self.strong_convexity * cp.sum_squares(x), []


class Cube(Proximable):
    """The set |x| ≤ 1."""

    def value(self, x):
        return 0.0 if np.abs(x).max() <= 1 + 1e-12 else np.inf

    def prox(self, v, step):
        return np.clip(v, -1, 1)

    def model(self, x):
        return 0, [cp.abs(x) <= 1]


def random_quadratic(rng, rank=SIZE + 4):
    root = rng.standard_normal((rank, SIZE))
    return Quadratic(root.T @ root / rank, root.T @ rng.standard_normal(rank))


KINDS = {
    "box QP": lambda rng: (Cube(), random_quadratic(rng, 4)),
    "lasso": lambda rng: (ElasticNet(0.5), random_quadratic(rng, 4)),
    "logistic": lambda rng: (ElasticNet(0.3), Softplus(rng.standard_normal((12, SIZE)))),
    "no g": lambda rng: (ElasticNet(1.0), None),
    "strong f": lambda rng: (ElasticNet(0.3, 1.0), random_quadratic(rng, 4)),
    "smooth f": lambda rng: (random_quadratic(rng, 3), random_quadratic(rng, 3)),
    "smooth f, strong g": lambda rng: (random_quadratic(rng, 3), random_quadratic(rng)),
    "smooth strong f": lambda rng: (random_quadratic(rng), random_quadratic(rng, 3)),
}


@dataclass(frozen=True)
class Problem:
    splitting: PlainSplitting
    A: np.ndarray
    b: np.ndarray
    x: np.ndarray  # Clarabel's answer
    value: float


@cache
def problem(kind, seed=0):
    rng = np.random.default_rng(seed)
    f, g = KINDS[kind](rng)
    A = rng.standard_normal((3, SIZE))
    b = A @ rng.uniform(-0.5, 0.5, SIZE)
    x = cp.Variable(SIZE)
    objective, constraints = f.model(x)
    objective += 0 if g is None else g.model(x)[0]
    model = cp.Problem(cp.Minimize(objective), [*constraints, A @ x == b])
    model.solve(solver="CLARABEL")
    return Problem(PlainSplitting(f, g, Subspace.where(A, b)), A, b, x.value, model.value)
