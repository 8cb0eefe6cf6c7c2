"""Every function of the library beside its definition in CVXPY. A new one needs only a row here."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Bounded, Box
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.exponential import Entropy, Exp, Logistic, NegLog
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Ball1, Ball2, Norm2, SumLargest
from fdrs_model.functions.piecewise import two_slopes, upper_envelope
from fdrs_model.functions.power import Power
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.quadratic import Huber, QuadForm, Square
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.functions.singular import NuclearBall, NuclearNorm, SpectralNorm
from fdrs_model.functions.spectral import LambdaMax, NegLogDet, PSDCone, smat

W = np.array([0.3, 1.0, 2.5, 0.7])
RADIUS = np.array([0.0, 1.0, 2.5, 40.0])
LOWER = np.array([-np.inf, 0.0, -1.0, 0.5])
UPPER = np.array([0.3, np.inf, 1.0, 0.5])
# The lines of a row are: in general position, partly parallel, partly dominated, all parallel.
SLOPES = np.array([[-2, 0.5, -0.5, 3], [1, -1, 1, -1], [-1, 0, 0.5, 2], [0.7, 0.7, 0.7, 0.7]])
INTERCEPTS = np.array([[-1, 0.2, 0, -2], [0, 1, 0.5, -3], [0, -5, -4, 0], [1, 0, 2, 2]])
ALPHA2 = np.array([[0.5, 0.5], [0.1, 0.9], [0.7, 0.3], [0.99, 0.01]])
ALPHA3 = np.array([[0.2, 0.3, 0.5], [0.05, 0.05, 0.9], [1 / 3, 1 / 3, 1 / 3], [0.6, 0.3, 0.1]])
GRAM = SLOPES.T @ SLOPES


@dataclass(frozen=True)
class Case:
    """`cost` and `constraints` take the expression of one group, and the group's number."""

    function: Function
    cost: Callable = lambda x, i: 0.0
    constraints: Callable = lambda x, i: []
    groups: int = len(W)

    @property
    def size(self):
        return self.groups * self.function.group

    def model(self, x):
        size = self.function.group
        parts = [(x[i * size : (i + 1) * size], i) for i in range(self.groups)]
        cost = sum(cp.sum(self.cost(*part)) for part in parts)
        return cost, [constraint for part in parts for constraint in self.constraints(*part)]


def weighted(function, atom):
    return Case(function, lambda x, i: W[i] * atom(x))


def within(function, constraints):
    return Case(function, constraints=constraints)


def boxed(x, i, lower=LOWER, upper=UPPER):
    ends = (lower[i], x >= max(lower[i], -1e9)), (upper[i], x <= min(upper[i], 1e9))
    return [constraint for end, constraint in ends if np.isfinite(end)]


def symmetric(x, side):
    unpack = smat(np.eye(x.size), side).reshape(x.size, -1).T
    return cp.reshape(unpack @ x, (side, side), order="F")


def matrix(x, rows, columns):
    return cp.reshape(x, (rows, columns), order="F")


def power(p):
    if p > 1:
        return Case(Power(W, p, False), lambda x, i: W[i] * cp.pos(x) ** p, lambda x, i: [x >= 0])
    return weighted(Power(W, p, False), lambda x: -np.sign(p) * x**p)


def sum_largest(size, count, absolute):
    return weighted(
        SumLargest(W, size, count, absolute),
        lambda x: cp.sum_largest(cp.abs(x) if absolute else x, count),
    )


def epigraph(inner):
    def constraints(x, i):
        cost, domain = inner.model(x[1:])
        return [cost <= x[0], *domain]

    return Case(Epigraph(inner.function, inner.size + 1), constraints=constraints, groups=1)


CASES = {
    "box": within(Box(LOWER, UPPER), boxed),
    "bounded hinge": Case(
        Bounded(two_slopes(0 * W, W), Box(LOWER, UPPER)), lambda x, i: W[i] * cp.pos(x), boxed
    ),
    "bounded entropy": Case(
        Bounded(Entropy(W), Box(0 * W, W)),
        lambda x, i: -W[i] * cp.entr(x),
        lambda x, i: boxed(x, i, 0 * W, W),
    ),
    "quantile": weighted(two_slopes(-0.2 * W, W), lambda x: cp.maximum(-0.2 * x, x)),
    "envelope": Case(
        upper_envelope(SLOPES, INTERCEPTS), lambda x, i: cp.max(SLOPES[i] * x[0] + INTERCEPTS[i])
    ),
    "square": weighted(Square(W), lambda x: cp.square(x) / 2),
    "huber": Case(Huber(W, -W, W), lambda x, i: W[i] * cp.huber(x, W[i]) / 2),
    "squared hinge": weighted(Huber(W, 0 * W, np.inf * W), lambda x: cp.pos(x) ** 2 / 2),
    "quad form": Case(QuadForm(GRAM, 3.0), lambda x, i: 1.5 * cp.quad_form(x, GRAM), groups=1),
    "entropy": weighted(Entropy(W), lambda x: -cp.entr(x)),
    "neg log": weighted(NegLog(W), lambda x: -cp.log(x)),
    "exp": weighted(Exp(W), cp.exp),
    "logistic": weighted(Logistic(W), cp.logistic),
    **{f"power {p}": power(p) for p in (-2.5, -1, 0.1, 0.5, 1.1, 1.5, 2, 3, 7)},
    "signed power 1.5": weighted(Power(W, 1.5, True), lambda x: cp.abs(x) ** 1.5),
    "signed power 4": weighted(Power(W, 4, True), lambda x: x**4),
    "relative entropy": weighted(RelativeEntropy(W), lambda x: cp.rel_entr(x[0], x[1])),
    "log sum exp": weighted(LogSumExp(W, 5), cp.log_sum_exp),
    "norm2": weighted(Norm2(W, 3), cp.norm2),
    "max": sum_largest(2, 1, False),
    "norm inf": sum_largest(5, 1, True),
    "sum largest": sum_largest(9, 4.5, False),
    "sum largest magnitudes": sum_largest(20, 12, True),
    "part of the largest": sum_largest(3, 0.4, False),
    "sum of all": sum_largest(3, 3, True),
    "ball2": within(Ball2(RADIUS, 3), lambda x, i: [cp.norm2(x) <= RADIUS[i]]),
    "ball1": within(Ball1(RADIUS, 5), lambda x, i: [cp.norm1(x) <= RADIUS[i]]),
    "psd cone": within(PSDCone(3), lambda x, i: [symmetric(x, 3) >> 0]),
    "neg log det": weighted(NegLogDet(W, 3), lambda x: -cp.log_det(symmetric(x, 3))),
    "lambda max": weighted(LambdaMax(W, 3, 1), lambda x: cp.lambda_max(symmetric(x, 3))),
    "lambda sum": weighted(LambdaMax(W, 3, 2), lambda x: cp.lambda_sum_largest(symmetric(x, 3), 2)),
    "nuclear tall": weighted(NuclearNorm(W, 3, 2), lambda x: cp.normNuc(matrix(x, 3, 2))),
    "nuclear wide": weighted(NuclearNorm(W, 2, 4), lambda x: cp.normNuc(matrix(x, 2, 4))),
    "spectral norm": weighted(SpectralNorm(W, 3, 2), lambda x: cp.sigma_max(matrix(x, 3, 2))),
    "nuclear ball": within(
        NuclearBall(RADIUS, 2, 3), lambda x, i: [cp.normNuc(matrix(x, 2, 3)) <= RADIUS[i]]
    ),
    "second-order cone": within(SecondOrderCone(3), lambda x, i: [cp.norm2(x[1:]) <= x[0]]),
    "paraboloid": within(Paraboloid(3), lambda x, i: [cp.sum_squares(x[1:]) <= x[0]]),
    "exponential cone": within(ExponentialCone(), lambda x, i: [cp.ExpCone(x[0], x[1], x[2])]),
    "power cone": within(
        PowerCone(ALPHA2), lambda x, i: [cp.PowCone3D(x[0], x[1], x[2], ALPHA2[i, 0])]
    ),
    "long power cone": within(
        PowerCone(ALPHA3), lambda x, i: [cp.PowConeND(x[:3], x[3], ALPHA3[i])]
    ),
}
for name in ("bounded hinge", "entropy", "neg log", "exp", "norm2"):
    CASES[f"epigraph of {name}"] = epigraph(CASES[name])
