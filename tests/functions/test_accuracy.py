"""Full precision on manufactured solutions, where root finding and shortcuts could lose it."""

import itertools

import numpy as np
import pytest

from fdrs_model.functions.base import Function
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.exponential import Entropy, Exp, Logistic, NegLog
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.norms import Ball1, Ball2, Norm2, SumLargest
from fdrs_model.functions.power import Power
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.functions.singular import NuclearBall, NuclearNorm, SpectralNorm
from fdrs_model.functions.spectral import PSDCone

pytestmark = pytest.mark.filterwarnings("error")

N = 5000
ONES = np.ones(N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def spread(rng, *shape, decades=9):
    return 10 ** rng.uniform(-decades, decades, shape)


def assert_recovers(f, x, move, step, tolerance=1e-13):
    """One row a group. The error is relative to the group, in the norm of the steps."""
    step = np.broadcast_to(step, x.shape)
    found = f.prox((x + move).ravel(), step.ravel()).reshape(x.shape)
    size = ((abs(x) + abs(move)) / np.sqrt(step)).max(axis=1)
    assert ((abs(found - x) / np.sqrt(step)).max(axis=1) / size).max() <= tolerance


@pytest.mark.parametrize(
    "f",
    [Entropy(ONES), NegLog(ONES), Exp(ONES), Logistic(ONES)]
    + [Power(ONES, p, False) for p in (-4, -1, -0.01, 0.01, 0.5, 0.99, 1.01, 1.5, 2, 2.5, 3, 9)],
    ids=lambda f: f"{type(f).__name__}{getattr(f, 'exponent', '')}",
)
def test_a_separable_prox_is_as_accurate_as_its_condition_allows(f, rng):
    x, step = spread(rng, N), spread(rng, N)
    if f.finite:
        x = np.minimum(x * rng.choice([-1, 1], N), 100.0)
    move = step * f.gradient(x)
    allowed = x * np.sign(x) + (abs(x) + abs(move)) / (1 + step * f.hessian(x))
    assert (abs(f.prox(x + move, step) - x) / allowed).max() <= 1e-13


def test_relative_entropy(rng):
    x, step = spread(rng, N, 2), spread(rng, N, 2)
    ratio = x[:, 0] / x[:, 1]
    move = step * np.column_stack([1 + np.log(ratio), -ratio])
    assert_recovers(RelativeEntropy(ONES), x, move, step)


@pytest.mark.parametrize("size", [1, 2, 50])
def test_log_sum_exp(size, rng):
    f, x = LogSumExp(ONES[:500], size), spread(rng, 500, 1) * rng.standard_normal((500, size))
    step = spread(rng, 500, 1)
    assert_recovers(f, x, step * f.grouped(f.gradient(x.ravel())), step)


def test_paraboloid(rng):
    x, step = spread(rng, N, 1) * rng.choice([-1, 1], (N, 1)), spread(rng, N, 2)
    move = spread(rng, N, 1) * step * np.hstack([-np.ones_like(x), 2 * x])
    assert_recovers(Paraboloid(2), np.hstack([x * x, x]), move, step)


@pytest.mark.parametrize("reach", [3, 60, 600])
def test_exponential_cone(reach, rng):
    rho = rng.uniform(-reach, reach, N)
    ray = np.column_stack([rho, ONES, np.exp(rho)])
    normal = np.column_stack([ONES, 1 - rho, -np.exp(-rho)])
    x, move = (spread(rng, N, 1) * (a / abs(a).max(axis=1, keepdims=True)) for a in (ray, normal))
    assert_recovers(ExponentialCone(), x, move, 1.0)


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("decades", [0, 9])
def test_power_cone(size, decades, rng):
    alpha, w = spread(rng, N, size, decades=2), spread(rng, N, size)
    alpha /= alpha.sum(axis=1, keepdims=True)
    z = np.prod(w**alpha, axis=1, keepdims=True) * rng.choice([-1, 1], (N, 1))
    step = spread(rng, N, size + 1, decades=decades)
    move = spread(rng, N, 1) * step * np.hstack([-alpha * abs(z) / w, np.sign(z)])
    assert_recovers(PowerCone(alpha), np.hstack([w, z]), move, step)


@pytest.mark.parametrize("f", [ExponentialCone(), PowerCone(np.tile([0.3, 0.7], (13**3, 1)))])
def test_cones_split_every_corner_case_into_orthogonal_parts(f):
    sizes = np.array([1e-200, 1e-17, 1e-8, 1e-2, 1.0, 1e8])
    v = np.array(list(itertools.product([0.0, *sizes, *-sizes], repeat=3))).ravel()
    step, scale = np.ones(v.size), np.repeat(abs(f.grouped(v)).max(axis=1), 3) + 1e-300
    x = f.prox(v, step)
    assert (abs(f.prox(x, step) - x) / scale).max() <= 1e-13
    assert (abs(f.prox(v - x, step)) / scale).max() <= 1e-13
    assert abs(f.grouped(x / scale * ((v - x) / scale)).sum(axis=1)).max() <= 1e-13


@pytest.mark.parametrize("threshold", [1e-9, 1e-6, 1.1e-4, 1e-2])
def test_singular_values_near_the_threshold(threshold, rng):
    left, right = (np.linalg.qr(rng.standard_normal((side, 30)))[0] for side in (40, 30))
    values, step = np.logspace(0, -10, 30), np.ones(1200)
    kept = np.maximum(values - threshold, 0.0)
    v, x = (((left * a) @ right.T).ravel(order="F") for a in (values, kept))
    total = np.array([kept.sum()])
    assert abs(NuclearNorm(np.array([threshold]), 40, 30).prox(v, step) - x).max() <= 1e-12
    assert abs(NuclearBall(total, 40, 30).prox(v, step) - x).max() <= 1e-12
    assert abs(SpectralNorm(total, 40, 30).prox(v, step) - (v - x)).max() <= 1e-12


@pytest.mark.parametrize(
    "f",
    [
        Norm2(ONES[:1], 6),
        SumLargest(ONES[:1], 6, 2.5, True),
        Ball1(np.zeros(1), 6),
        Ball2(np.zeros(1), 6),
        NuclearNorm(ONES[:1], 2, 3),
        SpectralNorm(ONES[:1], 2, 3),
        NuclearBall(np.zeros(1), 2, 3),
        SecondOrderCone(6),
        PSDCone(3),
    ],
    ids=lambda f: type(f).__name__,
)
def test_a_vanishing_group_is_exactly_zero(f):
    for v in (np.array([-0.3, 0.01, 0.02, -0.1, 0.03, -0.1]), np.zeros(6)):
        assert not f.prox(v, np.ones(6)).any()


def test_a_cone_gives_no_certificate_from_a_point_inside_it(rng):
    f = SecondOrderCone(2)
    w, _ = f.support(np.tile([3.1, 0.7], N), f.tie(spread(rng, 2 * N)))
    assert not w.any()


def test_a_tiny_ball_is_not_lost_beside_large_entries():
    x = Ball1(np.array([1e-9]), 3).prox(np.array([1e9, -3e9, 2e9]), np.ones(3))
    assert x.tolist() == [0.0, -1e-9, 0.0]


@pytest.mark.parametrize("outside", [np.inf, 0.0])
def test_an_epigraph_finds_a_domain_known_only_to_the_prox(outside):
    class Ramp(Function):
        finite = False

        def value(self, x):
            return float(x.sum()) if (x >= 0).all() else outside

        def prox(self, v, step):
            return np.maximum(v - step, 0.0)

    f = Epigraph(Ramp(), 3)
    assert f.prox(np.array([5.0, -1.0, 2.0]), np.ones(3)) == pytest.approx([5.0, 0.0, 2.0])
    assert f.prox(np.array([0.0, -1.0, 2.0]), np.ones(3)) == pytest.approx([1.0, 0.0, 1.0])
