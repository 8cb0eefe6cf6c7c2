"""Which function has which Jacobian. Each is symmetric, with eigenvalues between zero and one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdrs_model.derivatives.jacobians import vectors
from fdrs_model.derivatives.jacobians.spectra import of_eigenvalues, of_singular_values
from fdrs_model.derivatives.jacobians.vectors import Jacobian
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.box import Box
from fdrs_model.functions.custom import CustomProximable, CustomSmooth
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.exponential import NegLog
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Ball1, Ball2, Norm2, SumLargest
from fdrs_model.functions.piecewise import two_slopes
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.functions.singular import NuclearBall, NuclearNorm, SpectralNorm
from fdrs_model.functions.spectral import LambdaMax, NegLogDet, PSDCone
from fdrs_model.linear.arrays import Matrix, Vector, largest

DIFFERENCE = 1e-6  # of the point's size: the step for a user's own prox
MOST_LISTED = 300  # entries of such a prox, whose Jacobian is then found once and for all

Rule = Callable[[Any, Matrix, Matrix, Matrix], Jacobian]  # of v, its prox and the step, by group


def slopes(function: Separable, v: Vector, p: Vector, step: Vector) -> Vector:
    """The Jacobian of a separable function's prox, which is diagonal. p is the prox at v."""
    return 1 / (1 + step * function.stiffness(p, (v - p) / step))


def jacobian(function: Function, v: Vector, step: Vector, p: Vector | None = None) -> Jacobian:
    """Of the prox at v, which is p. The step is the same on all entries of a group."""
    if p is None:  # a spectral function's rule finds the prox on its way
        p = v if type(function) in OF_SPECTRA else function.prox(v, step)
    if isinstance(function, Separable):
        return slopes(function, v, p, step).__mul__
    grouped = function.grouped
    return RULES[type(function)](function, grouped(v), grouped(p), grouped(step)[:, :1])


def _eigenvalues(inner: Callable[[Any, int], Function]) -> Rule:
    return lambda f, v, p, step: of_eigenvalues(jacobian, inner(f, len(v)), f.side, v, step)


def _singular_values(inner: Callable[[Any, int], Function]) -> Rule:
    return lambda f, v, p, step: of_singular_values(
        jacobian, inner(f, min(f.rows, f.columns)), f, v, step
    )


def _epigraph(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    if not (rise := p[0, 0] - v[0, 0]) > 0:  # only the domain binds, if anything does
        return (1.0 * (v == p).ravel()).__mul__
    inner = jacobian(function.inner, v[0, 1:], np.full(v.size - 1, rise), p[0, 1:])
    return vectors.epigraph(inner, v[0], p[0])


def _by_differences(function: Any, v: Matrix, p: Matrix, step: Matrix) -> Jacobian:
    point, steps = v[0], np.full(v.size, step[0, 0])
    reach = DIFFERENCE * (largest(point) or 1.0)

    def product(d: Vector) -> Vector:
        if not (size := largest(d)):
            return np.zeros(d.size)
        ahead, behind = (function.prox(point + h / size * d, steps) for h in (reach, -reach))
        return (ahead - behind) * (0.5 * size / reach)

    if v.size > MOST_LISTED:
        return product
    matrix = np.array([product(unit) for unit in np.eye(v.size)])
    return (0.5 * (matrix + matrix.T)).__matmul__


OF_SPECTRA: dict[type, Rule] = {
    PSDCone: _eigenvalues(lambda f, n: Box(np.zeros(n * f.side), np.full(n * f.side, np.inf))),
    NegLogDet: _eigenvalues(lambda f, _: NegLog(f.weight.repeat(f.side))),
    LambdaMax: _eigenvalues(lambda f, _: SumLargest(f.weight, f.side, f.count, False)),
    NuclearNorm: _singular_values(lambda f, n: two_slopes(-f.weight.repeat(n), f.weight.repeat(n))),
    SpectralNorm: _singular_values(lambda f, n: SumLargest(f.weight, n, 1.0, True)),
    NuclearBall: _singular_values(lambda f, n: Ball1(f.radius, n)),
}
RULES: dict[type, Rule] = {
    Norm2: vectors.norm2,
    Ball2: vectors.ball2,
    Ball1: vectors.ball1,
    SumLargest: vectors.sum_largest,
    SecondOrderCone: vectors.second_order_cone,
    Paraboloid: vectors.paraboloid,
    LogSumExp: vectors.log_sum_exp,
    RelativeEntropy: vectors.relative_entropy,
    ExponentialCone: vectors.exponential_cone,
    PowerCone: vectors.power_cone,
    Epigraph: _epigraph,
    **dict.fromkeys((CustomProximable, CustomSmooth), _by_differences),
    **OF_SPECTRA,
}
