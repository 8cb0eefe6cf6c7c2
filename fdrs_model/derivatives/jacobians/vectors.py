"""Jacobians of the proxes of norms, balls and cones. Each takes one step a group."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdrs_model.linear.arrays import TINY, Matrix, Vector
from fdrs_model.parametric.stacks import dots

Jacobian = Callable[[Vector], Vector]

LEAST_SHARE = 1e-14  # of its group, below which an entry of a cone's point has vanished


def _dot(a: Matrix, b: Matrix) -> Matrix:
    return dots(a, b)[:, None]


def _length(a: Matrix) -> Matrix:
    return np.sqrt(_dot(a, a))


def _unit(a: Matrix) -> Matrix:
    a = a / (np.abs(a).max(axis=1, keepdims=True) + TINY)
    return a / (_length(a) + TINY)


class LowRank:
    """diagonal + Σ c u uᵀ, on each group."""

    def __init__(self, diagonal: Any, *outer: tuple[Any, Matrix]) -> None:
        self.diagonal, self.outer = diagonal, outer

    def __call__(self, d: Vector) -> Vector:
        rows = d.reshape(self.outer[0][1].shape)
        return (self.diagonal * rows + sum(c * _dot(u, rows) * u for c, u in self.outer)).ravel()


def _tangent(inverse: Callable[[Matrix], Matrix], normal: Matrix) -> Jacobian:
    """On a smooth boundary c = 0 with multiplier μ, where `inverse` is that of I + μ∇²c.
    A group with no normal is not held to any boundary."""
    lean = inverse(normal := _unit(normal))
    share = np.where(normal.any(axis=1, keepdims=True), 1 / (_dot(normal, lean) + TINY), 0.0)

    def product(d: Vector) -> Vector:
        rows = d.reshape(normal.shape)
        return (inverse(rows) - share * _dot(lean, rows) * lean).ravel()

    return product


def norm2(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    kept = _length(p) / (_length(v) + TINY)
    return LowRank(kept, ((kept > 0) * (1 - kept), _unit(v)))


def ball2(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    kept = np.fmin(function.radius[:, None] / _length(v), 1.0)
    return LowRank(kept, (-kept * (kept < 1), _unit(v)))


def ball1(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    outside = np.abs(v).sum(axis=1, keepdims=True) > function.radius[:, None]
    return LowRank(~outside | (p != 0), (-1.0 * outside, _unit(np.sign(p))))


def sum_largest(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    """Entries that are pooled at one level move together, unless that level is held at zero."""
    signs = np.sign(v) if function.absolute else np.ones(v.shape)
    pull, sizes, kept = step * function.weight[:, None], signs * v, signs * p
    pooled = (kept < sizes) & (kept > sizes - pull)
    held = function.absolute & (kept == 0)
    return LowRank(~(pooled | held), (1.0, _unit(signs * (pooled & ~held))))


def second_order_cone(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    t, length = v[:, :1], _length(v[:, 1:])
    kept = np.where(length <= t, 1.0, np.where(length <= -t, 0.0, 0.5 + 0.5 * t / length))
    curved, tail = np.abs(t) < length, _unit(v[:, 1:])
    ray, normal = (np.hstack([sign * np.ones(t.shape), tail]) / 2**0.5 for sign in (1, -1))
    return LowRank(kept, (curved * (1 - kept), ray), (-kept * curved, normal))


def paraboloid(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    rise = np.maximum(p[:, :1] - v[:, :1], 0.0)
    kept = np.where(np.arange(v.shape[1]) > 0, 1 / (1 + 2 * rise), 1.0)
    normal = np.hstack([-np.ones(rise.shape), 2 * p[:, 1:]]) * (rise > 0)
    return _tangent(lambda rows: kept * rows, normal)


def log_sum_exp(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    moves = step * function.grouped(function.gradient(p.ravel()))
    lean = moves / (1 + moves)
    return LowRank(1 / (1 + moves), (1 / (lean.sum(axis=1, keepdims=True) + TINY), lean))


def relative_entropy(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    """Its Hessian is w / x times the outer product of (1, −x / y)."""
    x, y, pull = p[:, :1], p[:, 1:], step * function.weight[:, None]
    ratio = np.where(y > 0, x / y, 0.0)
    bend = pull * (1 + ratio**2)
    direction = _unit(np.hstack([np.ones(x.shape), -ratio]))
    return LowRank(1.0 * (y > 0), (-(bend / (x + bend)) * (y > 0), direction))


def exponential_cone(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    """On the curve y exp(x / y) = z the Hessian has rank one. The rest is flat."""
    (x, y, _), normal = p.T[:, :, None], v - p
    curved = (y > LEAST_SHARE * _length(p)) & normal.any(axis=1, keepdims=True)
    rho = np.where(curved, x / y, 0.0)
    bend = np.where(curved, np.maximum(normal[:, :1], 0.0) * (1 + rho**2) / y, 0.0)
    across = _unit(np.hstack([np.ones(x.shape), -rho, 0 * x]))
    free = curved | (normal == 0)
    free = np.where(curved | p.any(axis=1, keepdims=True), free, False)
    inverse = LowRank(free, (-bend / (1 + bend), across))
    return _tangent(lambda rows: inverse(rows.ravel()).reshape(rows.shape), normal * curved)


def power_cone(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    """On the curve |z| = Π wᵢ^αᵢ the Hessian is |z| (diag(α / w²) − (α / w)(α / w)ᵀ)."""
    normal, alpha = v - p, np.pad(function.alpha, ((0, 0), (0, 1)))
    force = np.abs(normal[:, -1:] * p[:, -1:])
    curved = force > 0
    bases = np.where(curved & (alpha > 0), p, 1.0)
    bends = force * alpha / bases**2
    # Where z is zero at a face, it follows v only if the vanished bases hold it weakly.
    vanished = (function.alpha * (p[:, :-1] == 0)).sum(axis=1, keepdims=True)
    free = curved | (normal == 0)
    free[:, -1:] &= curved | (vanished < 0.5)
    kept = free * p.any(axis=1, keepdims=True) / (1 + bends)
    slack = (alpha / (1 + bends)).sum(axis=1, keepdims=True)
    inverse = LowRank(kept, (force / (slack + TINY), kept * alpha / bases))
    return _tangent(lambda rows: inverse(rows.ravel()).reshape(rows.shape), normal * curved)


def epigraph(inner: Jacobian, v: Vector, p: Vector) -> Jacobian:
    """`inner` is that of the function's prox, with the rise of t for its step."""
    return _tangent(lambda rows: np.append(rows[0, 0], inner(rows[0, 1:]))[None], (v - p)[None])
