"""What `Function` promises, checked for every row of the catalogue."""

import itertools
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.derivatives.jacobians.table import jacobian
from fdrs_model.functions.base import Function, Separable
from fdrs_model.functions.groups import MANY
from fdrs_model.functions.roots import PROBES
from fdrs_model.linear.arrays import largest
from tests.functions.catalogue import CASES

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::UserWarning"),  # CVXPY's advice on the reference models
]

SCALES = (1e-9, 1e-3, 1.0, 1e3, 1e9)


def each(condition=lambda f: True):
    chosen = {name: case for name, case in CASES.items() if condition(case.function)}
    return pytest.mark.parametrize("case", chosen.values(), ids=chosen)


each_prox = each(lambda f: f.proximable)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def point(case, rng):
    return 2 * rng.standard_normal(case.size)


def steps(case, rng):
    return case.function.tie(np.exp(rng.uniform(-1.5, 1.5, case.size)))


def member(case, rng, scale=1.0):
    v = scale * point(case, rng)
    return case.function.prox(v, steps(case, rng)) if case.function.proximable else v


def dense(curvature):
    if sp.issparse(curvature):
        return curvature.toarray()
    return np.diag(curvature) if curvature.ndim == 1 else curvature


def differences(function, x, h=1e-6):
    return np.array([function(x + h * e) - function(x - h * e) for e in np.eye(x.size)]) / (2 * h)


@each_prox
def test_prox_agrees_with_clarabel(case, rng):
    v, step = point(case, rng), steps(case, rng)
    x = cp.Variable(case.size)
    cost, constraints = case.model(x)
    distance = cp.sum_squares(cp.multiply(x - v, step**-0.5)) / 2
    best = cp.Problem(cp.Minimize(cost + distance), constraints).solve(cp.CLARABEL)
    v.flags.writeable = step.flags.writeable = False
    ours = case.function.prox(v, step)
    assert ours == pytest.approx(x.value, abs=1e-3)
    total = case.function.value(ours) + np.sum((ours - v) ** 2 / step) / 2
    assert total == pytest.approx(best, rel=1e-6, abs=1e-6)


@each(lambda f: not f.indicator)
def test_value_agrees_with_the_atom(case, rng):
    x = member(case, rng)
    assert case.function.value(x) == pytest.approx(case.model(cp.Constant(x))[0].value, rel=1e-10)


@each_prox
def test_prox_gives_a_subgradient_at_extreme_scales(case, rng):
    f = case.function
    for size, length in itertools.product(SCALES, SCALES):
        step = length * steps(case, rng)
        inputs = [size * point(case, rng) for _ in range(3)]
        pairs = [(v, f.prox(v, step)) for v in inputs]
        for (v, x), (w, u) in itertools.permutations(pairs, 2):
            assert np.isfinite(x).all()
            y, z = (v - x) / step, (w - u) / step
            values = f.value(u), f.value(x)
            if np.inf in values:  # an eigenvalue lost to rounding
                continue
            error = 1e-12 * max(map(largest, (v, x, w, u)))
            slack = error * np.sum(abs(y) + abs(z) + abs(u - x) / step + 3)
            assert values[0] >= values[1] + y @ (u - x) - slack - 1e-13 * sum(map(abs, values))


@each_prox
def test_prox_recovers_a_point_from_its_subgradient_at_any_step(case, rng):
    for size in (0.1, 1.0, 10.0):
        v, step = size * point(case, rng), steps(case, rng)
        x = case.function.prox(v, step)
        for length in SCALES:
            again = case.function.prox(x + length * (v - x), length * step)
            assert largest(again - x) <= 1e-12 * max(length, 1) * (largest(v) + largest(x))


@each_prox
def test_prox_is_firmly_nonexpansive(case, rng):
    for distance in (1e-4, 1e-2, 1.0, 10.0) * 3:
        v, step, d = point(case, rng), steps(case, rng), distance * point(case, rng)
        moved = case.function.prox(v + d, step) - case.function.prox(v, step)
        assert moved @ (moved / step) <= moved @ (d / step) + 1e-8 * distance**2


@each_prox
def test_prox_is_continuous_at_zeros_and_ties(case, rng):
    for _ in range(12):
        v, step = rng.integers(-1, 2, case.size).astype(float), np.ones(case.size)
        beside = case.function.prox(v + 1e-12 * point(case, rng), step)
        assert case.function.prox(v, step) == pytest.approx(beside, abs=1e-10)


@each_prox
def test_prox_is_finite_for_entries_of_very_different_sizes(case, rng):
    for _ in range(12):
        v = point(case, rng) * 10.0 ** rng.choice([-400, -200, -30, -9, 0, 9, 30], case.size)
        step = case.function.tie(10.0 ** rng.uniform(-9, 9, case.size))
        assert np.isfinite(case.function.prox(v, step)).all()


@each()
@np.errstate(all="ignore")
def test_non_finite_input_does_not_raise(case, rng):
    f, step = case.function, steps(case, rng)
    for bad in (np.nan, np.inf, -np.inf):
        v = point(case, rng)
        v[::3] = bad
        f.value(v), f.support(v, step), f.recession(v, step)
        assert (f.prox(v, step) if f.proximable else f.gradient(v)).shape == v.shape


@each(lambda f: f.smooth)
def test_derivatives_agree_with_differences(case, rng):
    f = case.function
    for _ in range(5):
        x = point(case, rng)
        assert f.gradient(x) == pytest.approx(differences(f.value, x), abs=1e-6)
        true, local = differences(f.gradient, x), dense(f.hessian(x))
        assert np.linalg.eigvalsh(local - true).min() >= -1e-7
        assert np.linalg.eigvalsh(dense(f.curvature()) - local).min() >= -1e-12
        assert np.linalg.eigvalsh(true).min() >= f.convexity() - 1e-7
        if f.quadratic:
            assert dense(f.curvature()) == pytest.approx(true, abs=1e-6)


@each(lambda f: type(f).group_hessian is not Function.group_hessian)
def test_group_hessians_agree_with_differences(case, rng):
    f = case.function
    for _ in range(5):
        x = rng.uniform(0.2, 3, case.size)
        columns = [f.group_hessian(x).apply(unit) for unit in np.eye(x.size)]
        assert np.array(columns) == pytest.approx(differences(f.gradient, x), abs=1e-6)


@each(lambda f: isinstance(f, Separable))
def test_subgradient_and_stiffness_agree_with_the_prox(case, rng):
    f = case.function
    for _ in range(10):
        v, step = point(case, rng), steps(case, rng)
        x = f.prox(v, step)
        y = (v - x) / step
        assert f.subgradient(x, y) == pytest.approx(y, rel=1e-11, abs=1e-13)
        other = f.subgradient(x, 5 * point(case, rng))
        assert f.prox(x + step * other, step) == pytest.approx(x, abs=1e-12)
        rate = (f.prox(v + 1e-6, step) - f.prox(v - 1e-6, step)) / 2e-6
        assert 1 / (1 + step * f.stiffness(x, y)) == pytest.approx(rate, abs=1e-6)


@each(lambda f: isinstance(f, Separable))
def test_subgradient_can_be_squared_at_the_ends_of_the_domain(case):
    for end in case.function.interval():
        x = np.clip(np.broadcast_to(end, case.size), -1e9, 1e9)
        y = case.function.subgradient(x, np.ones(case.size))
        assert np.isfinite(y @ y)
        assert (case.function.stiffness(x, y) >= 0).all()


@each(lambda f: f.family() != id(f))
@pytest.mark.parametrize("copies", [3, MANY // 2, PROBES // 4])
def test_a_batch_acts_as_its_parts(case, copies, rng):
    f = case.function
    batch = f.batched([f] * copies)
    assert batch.family() == f.family() or not f.proximable
    v = 2 * rng.standard_normal((copies, case.size))
    step = batch.tie(np.exp(rng.uniform(-1.5, 1.5, v.size))).reshape(v.shape)
    if f.smooth:
        assert batch.gradient(v.ravel())[-case.size :] == pytest.approx(f.gradient(v[-1]))
    if f.proximable:
        x = batch.prox(v.ravel(), step.ravel()).reshape(v.shape)
        for i in rng.integers(copies, size=5):
            assert x[i] == pytest.approx(f.prox(v[i], step[i]), abs=1e-12)
        v = x
    assert batch.value(v.ravel()) == pytest.approx(sum(map(f.value, v)))


@each(lambda f: f.proximable and f.family() != id(f))
def test_taken_groups_act_as_in_the_whole(case, rng):
    f, groups = case.function, np.array([2, 0])
    v, step = point(case, rng), steps(case, rng)
    v_part, step_part, x_part = (f.grouped(a)[groups].ravel() for a in (v, step, f.prox(v, step)))
    assert f.take(groups).prox(v_part, step_part) == pytest.approx(x_part, abs=1e-12)


@each()
def test_support_bounds_the_domain(case, rng):
    f = case.function
    members = [member(case, rng, scale) for scale in (0.1, 1.0, 1.0, 100.0)]
    for _ in range(5):
        step = steps(case, rng)
        w, supremum = f.support(point(case, rng), step)
        assert np.isfinite(supremum)
        far = [f.prox(scale * step * w, step) for scale in (1.0, 1e4) if f.proximable]
        for x in members + far:
            assert w @ x <= supremum + 1e-11 * (1 + largest(x))


@each(lambda f: not f.finite)
def test_support_keeps_a_normal_of_the_domain(case, rng):
    f, domain = case.function, case.function.domain()
    v, step = point(case, rng), steps(case, rng)
    x = domain.prox(v, step)
    w, supremum = f.support((v - x) / step, step)
    assert w == pytest.approx((v - x) / step, abs=1e-4)
    assert supremum == pytest.approx(w @ x, abs=1e-4)
    inside = member(case, rng)
    assert domain.prox(inside, step) == pytest.approx(inside, abs=1e-11)


@each()
def test_recession_bounds_the_growth(case, rng):
    f, domain = case.function, case.function.domain()
    for _ in range(5):
        x, step = member(case, rng), steps(case, rng)
        e, slope = f.recession(point(case, rng), step)
        for t in (1.0, 1e6):
            assert f.value(x + t * e) - f.value(x) <= t * (slope + 1e-11)
            if domain is not None:
                assert domain.prox(x + t * e, step) == pytest.approx(x + t * e, abs=1e-11 * t)
        if not f.indicator:  # and no smaller slope would
            assert (f.value(x + 1e12 * e) - f.value(x)) / 1e12 == pytest.approx(slope, abs=1e-4)


@each()
def test_hints_are_well_formed(case, rng):
    f, step = case.function, steps(case, rng)
    assert f.tie(step, np.max) == pytest.approx(step)
    assert f.prox_cost(case.size) > 0
    assert f.slope() is None or (f.slope().shape == step.shape and (f.slope() > 0).all())


@each_prox
def test_jacobian_of_the_prox_matches_differences(case, rng):
    function, group = case.function, case.function.group
    for scale in (0.2, 0.2, 1, 1, 1, 1, 5, 5):
        v, step = scale * point(case, rng), np.exp(rng.uniform(-1, 1, case.groups)).repeat(group)
        with np.errstate(all="ignore"):
            ours = np.array(list(map(jacobian(function, v, step), np.eye(v.size))))
        theirs = differences(partial(function.prox, step=step), v)
        assert ours == pytest.approx(theirs, abs=2e-6)
