"""Every guarantee at every iterate; and every check fails when its assumptions are broken."""

from copy import copy
from dataclasses import replace
from functools import cache
from itertools import count, islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdrs_model.theory import applicable_rate, audit
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.bounds import auditing, contraction, inequalities, rates
from fdrs_model.theory.bounds.averaged import averagedness, composed, largest_epsilon
from fdrs_model.theory.bounds.constants import Constants, Regularity
from tests.theory.problems import KINDS, SIZE, ElasticNet, Quadratic, problem

ITERATIONS = 120
CHECKS = [
    "averagedness",
    "Fejér monotonicity",
    "bounded iterates",
    "residual sum",
    "residual",
    "gradient sum",
    "ergodic feasibility",
    "feasibility",
    "upper inequality",
    "lower inequality",
    "combined inequality",
    "ergodic objective, above",
    "ergodic objective, below",
    "objective, above",
    "objective, below",
    "Lipschitz f, ergodic",
    "Lipschitz f, last",
    "strong convexity, best",
    "strong convexity, ergodic",
    "strong convexity, last",
    "smooth f, inequality",
    "smooth f, sum",
    "smooth f, best",
    "contraction",
    "linear rate",
]


def fixed_state(splitting, step):
    solution = splitting.solve(step, eps_abs=1e-13, eps_rel=1e-13)
    assert solution.status == "optimal"
    return next(splitting.iterate(step, start=solution.z))


def lipschitz_near(f, x, radius):
    """Of f itself, on a ball."""
    if isinstance(f, ElasticNet):
        return f.weight * SIZE**0.5 + f.strong_convexity * (np.linalg.norm(x) + radius)
    if isinstance(f, Quadratic):
        return np.linalg.norm(f.gradient(x)) + f.lipschitz * radius
    return None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "fraction"), [(0, 0.3), (1, 0.9), (2, 1.9)])
def test_every_bound_holds_at_every_iterate(kind, seed, fraction):
    case, rng = problem(kind, seed), np.random.default_rng(seed)
    splitting = case.splitting
    step = fraction * min(splitting.beta_v, 1.0)
    at, limit = fixed_state(splitting, step), 1 / averagedness(splitting.beta_v, step)
    assert_allclose(splitting.f.value(at.x_f) + splitting.g.value(at.x_h), case.value, rtol=1e-6)
    for relaxation in (1.0, 0.99 * limit, limit * rng.uniform(0.05, 0.95, ITERATIONS)):
        for spread in (1e-2, 5.0):
            away = spread * rng.standard_normal(SIZE)
            result = audit(
                splitting,
                ITERATIONS,
                step=step,
                relaxation=relaxation,
                start=at.z + away,
                fixed_point=at.z,
                lipschitz_f=lipschitz_near(splitting.f, at.x_h, np.linalg.norm(away)),
            )
            assert result.failed == []


@cache
def failures():
    """The checks that catch a wrong constant, prox, value or fixed point."""
    honest = problem("smooth f, strong g").splitting
    step = 0.5 * honest.beta_v
    z = fixed_state(honest, step).z
    options = {"start": z + 1, "fixed_point": z, "lipschitz_f": 0.0}

    too_long = PlainSplitting(honest.f, honest.g, honest.V)
    too_long.beta_v = 50 * honest.beta_v
    far = with_another_step(honest, z, step, 50 * step)
    runs = {
        "β_V": audit(too_long, 8, step=50 * step, start=far + 1, fixed_point=far, lipschitz_f=0)
    }

    g = copy(honest.g)
    g.strong_convexity = 1e4
    runs["μ_g"] = audit(PlainSplitting(honest.f, g, honest.V), 50, step=step, **options)
    runs["z*"] = audit(honest, 50, step=step, start=z + 1.001, fixed_point=z + 1, lipschitz_f=0)

    f = copy(honest.f)
    f.prox = lambda v, step: honest.f.prox(v, step) + 5
    runs["prox"] = audit(PlainSplitting(f, honest.g, honest.V), 50, step=step, **options)

    f = copy(honest.f)
    f.value = lambda x: honest.f.value(x) - 1e4 * np.linalg.norm(x - honest.V.project(z))
    runs["value"] = audit(PlainSplitting(f, honest.g, honest.V), 50, step=step, **options)
    return {name for run in runs.values() for name in run.failed}


def with_another_step(splitting, z, step, other):
    x = splitting.V.project(z)
    return x + other / step * (z - x)


@pytest.mark.parametrize("name", CHECKS)
def test_each_check_can_fail(name):
    assert name in failures()


def test_the_audit_finds_its_own_fixed_point_and_lists_what_applies():
    splitting = problem("smooth f, strong g").splitting
    result = audit(splitting, 20, step=splitting.beta_v / 2, lipschitz_f=1e3)
    assert list(result.checks) == CHECKS and not result.failed
    assert str(result).count("holds") == len(CHECKS)
    assert list(audit(problem("lasso").splitting, 20).checks) == CHECKS[:15]


def test_the_audit_says_when_there_is_no_fixed_point(monkeypatch):
    monkeypatch.setattr(auditing, "SEARCH", 100)
    with pytest.raises(ValueError, match="pass fixed_point"):
        audit(PlainSplitting(None, Quadratic(np.zeros((2, 2)), np.ones(2))), 5)


@pytest.mark.parametrize("kind", ["box QP", "logistic", "smooth strong f"])
def test_averagedness_and_the_upper_inequality_between_any_two_points(kind):
    splitting, rng = problem(kind).splitting, np.random.default_rng(0)
    step, regularity = 1.7 * splitting.beta_v, Regularity.of(splitting)
    alpha = averagedness(splitting.beta_v, step)
    for _ in range(100):
        s, t = (next(splitting.iterate(step, start=z)) for z in rng.standard_normal((2, SIZE)))
        gain = (1 - alpha) / alpha * np.sum((s.residual - t.residual) ** 2)
        assert np.sum((s.z_next - t.z_next) ** 2) + gain <= np.sum((s.z - t.z) ** 2) + 1e-12
        if kind != "box QP":
            slope = splitting.f.gradient(t.x_h) if regularity.beta_f else t.subgradient_f
            anywhere = replace(t, x_f=t.x_h, subgradient_f=slope)
            lesser, greater = inequalities.upper(
                s, inequalities.Optimum(splitting, regularity, anywhere)
            )
            assert lesser <= greater + 1e-12


def test_relaxations_that_vanish_slowly_still_converge():
    case = problem("smooth strong f")
    states = case.splitting.iterate(relaxation=(k**-0.5 for k in count(1)))
    assert_allclose(next(islice(states, 2000, None)).x_h, case.x, atol=1e-6)


def test_the_formulas_at_values_worked_by_hand():
    r = Regularity(beta_v=1.0, beta_f=0.5, mu_f=0.25, mu_g=0.5)
    c = Constants(r, 1.0, np.ones(2), 2.0, 3.0, 5.0, 7.0, distance_to_minimizer=1.0)
    # α = 2/3, τ = 1/2, ε = 1/2, δ = 1/2 and Λ = k + 1 = 2, so (1 + ε)γ / (ε³ (2β_V − γ)) = 12.
    expected = {
        rates.residual_sum: 4,
        rates.residual: 4,
        rates.gradient_sum: 12,
        rates.ergodic_feasibility: 2,
        rates.ergodic_below: 6,
        rates.ergodic_above_as_printed: (2 + 20 + 24) * 2 / 4,
        rates.ergodic_above: (52 + 24) / 4,
        rates.nonergodic_below: 6,
        rates.nonergodic_above: (7 + 4 + 5) * 2,
        rates.strong_best: 52 / 8,
        rates.strong_ergodic: 52 / 8,
        rates.strong_nonergodic: 4,
        rates.smooth_sum: 1.5 * (1 + 2 + 3 + 2) * 4 / 2,
        rates.smooth_best: 12,
    }
    for bound, value in expected.items():
        assert_allclose(bound(c)[1], value, err_msg=bound.__name__)
    assert_allclose(rates.ergodic_above(replace(c, subgradient_f=9.0))[1], (1 + 40 + 48) / 4)
    assert_allclose(
        [rates.ergodic_lipschitz(c, 1)[1], rates.nonergodic_lipschitz(c, 1)[1]], [21, 34]
    )
    assert_allclose(contraction.c1(r, 0.5, 0.5, 1.0) ** 2, 1 - 1 / 54)
    assert_allclose(contraction.c2(r, 0.5, 0.5, 1.0) ** 2, 1 - 1 / 192)
    assert contraction.best_factor(r, 1.0, 1.0) == 1
    with pytest.raises(ValueError, match="c must"):
        contraction.c1(r, 1.0, 1.0, 1.0)
    with pytest.raises(ValueError, match="relaxations"):
        Constants(r, 1.0, np.array([1.5]), 1.0)


def test_the_facts_about_alpha_and_epsilon():
    assert composed(0.5, 0.5) == 2 / 3
    for step in np.linspace(0.01, 1.99, 30):
        alpha = averagedness(1.0, step)
        assert_allclose(alpha, 2 / (4 - step))
        assert alpha <= max(2 / 3, 2 * step / (step + 2))
        relaxation = np.linspace(0.01, 0.99, 30) / alpha
        epsilon = largest_epsilon(alpha, relaxation)
        assert_allclose((1 - epsilon) * (1 + epsilon * alpha) / alpha, relaxation)
        assert (relaxation <= 1 / alpha - epsilon**2).all()
        assert (relaxation - 1 <= (1 - alpha * relaxation) / (alpha * epsilon)).all()


def test_lipschitz_on_a_ball():
    for radius in (0.1, 1.0, 3.0):
        assert np.exp(radius) <= rates.lipschitz_on_ball(2 * np.sinh(2 * radius), radius)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("lasso", "o(1/√k)"),
        ("strong f", "(f strongly convex)"),
        ("smooth f", "best iterate (f smooth)"),
        ("smooth f, strong g", "linear"),
        ("smooth strong f", "linear"),
    ],
)
def test_applicable_rate(kind, words):
    assert words in applicable_rate(problem(kind).splitting)
