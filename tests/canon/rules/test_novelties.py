"""What CVXPY 1.10 adds or changes. Each test skips where its feature is absent."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import fdrs_model as fm
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.expressions.novelties import resting_value
from fdrs_model.functions.quadratic import Huber
from tests.canon.support import agrees, close, random, read, reference, solve
from tests.support import HAS_GEO_MEAN_AXIS, HAS_HUBER_SCALE

rotated = pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="CVXPY has no RSOC")
scaled = pytest.mark.skipif(not HAS_HUBER_SCALE, reason="huber has no scale")
by_axis = pytest.mark.skipif(not HAS_GEO_MEAN_AXIS, reason="geo_mean has no axis")
TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}


def follows(problem, parameter, values, leaf):
    """Solves in a loop, a batch and a derivative all match Clarabel's answers."""

    def theirs(value):
        parameter.value = value
        problem.solve(solver="CLARABEL", ignore_dpp=True, **TIGHT)
        return problem.value, np.array(leaf.value)

    expected = [theirs(value) for value in values]
    slope = (theirs(values[-1] + 1e-2)[1] - theirs(values[-1] - 1e-2)[1]) / 2e-2
    batch = fm.solve_batch(problem, {parameter: values})
    assert batch.values == close([value for value, _ in expected])
    for parameter.value, (value, point) in zip(values, expected, strict=True):
        assert solve(problem) == close(value) and leaf.value == close(point, 2e-3)
    solve(problem, requires_grad=True)
    parameter.delta = 1.0
    problem.derivative()
    assert leaf.delta == close(slope, 5e-3)


@rotated
@pytest.mark.parametrize(
    ("sides", "shape", "axis"),
    [
        ((), (), 0),
        ((), (3,), 0),
        ((), (3,), 1),
        ((1,), (3, 1), 0),
        ((1,), (1, 3), 1),
        ((2,), (3, 2), 0),
        ((2,), (2, 3), 1),
        ((3,), (3, 3), 1),
        ((2, 2), (3, 4), 0),
    ],
)
def test_rotated_cones_and_their_duals(sides, shape, axis, either_engine):
    t, u, X = cp.Variable(sides), cp.Variable(sides), cp.Variable(shape)
    cone = cp.RSOC(t + 0.1, 2 * u, X - 1, axis=axis)
    targets = {t: random(*sides) / 4, u: random(*sides, seed=1) / 4, X: 3 + random(*shape, seed=2)}
    problem = cp.Problem(
        cp.Minimize(sum(cp.sum_squares(v - a) for v, a in targets.items())), [cone]
    )
    expected, theirs = reference(problem), cone.dual_value
    assert solve(problem) == close(expected)
    for ours, dual, (leaf, target), factor in zip(
        cone.dual_value, theirs, targets.items(), (1, 2, 1), strict=True
    ):
        assert np.shape(ours) == np.shape(dual) and ours == close(dual, 2e-3)
        gradient = 2 * (leaf.value - target)
        assert factor * np.ravel(ours, "F") == close(np.ravel(gradient, "F"), 1e-3)
    problem.unpack(pickle.loads(pickle.dumps(problem.solution)))


@rotated
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("u", [1e-3, 0.5, 1e3])
def test_a_rotated_cone_with_unlike_sides(size, u):
    t, x = cp.Variable(), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(t), [cp.RSOC(t, u, x), cp.sum(x) >= 2 * size])
    assert solve(problem) == pytest.approx(size**2 / u, rel=1e-4, abs=1e-8)


@rotated
@pytest.mark.parametrize("order", [1, -1])
def test_the_duals_of_rotated_cones_with_a_constant_side(order, either_engine):
    t, X = cp.Variable(3), cp.Variable((3, 2))
    cone = cp.RSOC(*[t, np.array([0.5, 2.0, 3.0])][::order], X, axis=1)
    cost = cp.sum_squares(t - np.array([-1, 0, 9])) + cp.sum_squares(X - 2 - random(3, 2))
    problem = cp.Problem(cp.Minimize(cost), [cone])
    expected, theirs = reference(problem), cone.dual_value
    assert solve(problem) == close(expected)
    for ours, dual in zip(cone.dual_value, theirs, strict=True):
        assert ours == close(dual, 2e-3)


@rotated
def test_a_rotated_cone_listed_twice_has_one_dual():
    t, x = cp.Variable(), cp.Variable()
    cone = cp.RSOC(t, 0.5, x)
    solve(cp.Problem(cp.Minimize(t - 4 * x), [cone, cone]))
    assert np.hstack(cone.dual_value) == close([1, 8, -4], 1e-3)


@rotated
def test_a_rotated_cone_keeps_its_sides_nonnegative():
    t, u = cp.Variable(), cp.Variable()
    for x in (np.zeros(2), cp.Variable(0)):
        problem = cp.Problem(cp.Minimize(cp.square(t + 1) + cp.square(u + 2)), [cp.RSOC(t, u, x)])
        assert solve(problem) == close(5)


@rotated
@pytest.mark.parametrize("free", [False, True])
def test_a_rotated_cone_in_a_certificate_and_a_conflict(free):
    t, u, x = cp.Variable(), cp.Variable() if free else 1.0, cp.Variable(2)
    clash = [cp.RSOC(t, u, x), t + u <= 2, x[0] >= 2]
    problem = cp.Problem(cp.Minimize(t), [*clash, x[1] <= 5])
    solve(problem, "infeasible")
    of_t, of_u, of_x = clash[0].dual_value
    assert of_t > 0 and 2 * of_t * of_u >= (1 - 1e-6) * of_x @ of_x
    assert "RSOC(" in str(fm.conflict(problem)) and "<= 5" not in str(fm.conflict(problem))


@rotated
def test_a_rotated_cone_with_parameters():
    t, x, p = cp.Variable(2), cp.Variable((3, 2)), cp.Parameter(pos=True)
    cone = cp.RSOC(t, p * np.array([1.0, 2.0]), x - p)
    problem = cp.Problem(cp.Minimize(cp.sum(t) + cp.sum_squares(x - random(3, 2))), [cone])
    follows(problem, p, [0.5, 1.0, 2.0], x)
    batch = fm.solve_batch(problem, {p: [0.5, 2.0]})
    for stack, dual in zip(batch[cone], cone.dual_value, strict=True):
        assert stack[1] == close(dual, 1e-3)


@rotated
def test_a_rotated_cone_beside_integers_and_complex_numbers():
    t, k = cp.Variable(), cp.Variable(integer=True)
    assert solve(cp.Problem(cp.Minimize(t + k), [cp.RSOC(t, k, [3.0, 2.0])])) == close(3 + 13 / 6)
    z = cp.Variable(complex=True)
    cone = cp.RSOC(t, 0.5, cp.hstack([cp.real(z), cp.imag(z)]))
    assert solve(cp.Problem(cp.Minimize(t + cp.abs(z - 2j) ** 2), [cone])) == close(2)
    assert cone.dual_value[2] == close([0, -2], 1e-3)
    with pytest.raises(cp.SolverError, match="complex numbers in RSOC"):
        solve(cp.Problem(cp.Minimize(t), [cp.RSOC(t, 1, z)]))


@rotated
def test_a_rotated_cone_that_is_ill_formed_is_refused():
    t, X = cp.Variable(), cp.Variable((3, 2))
    with pytest.raises(ValueError, match="RSOC.* one column"):
        solve(cp.Problem(cp.Minimize(t), [cp.RSOC(t, 1, X)]))
    with pytest.raises(cp.DCPError):
        solve(cp.Problem(cp.Minimize(t), [cp.RSOC(t**2, 1, X[0])]))
    with pytest.raises(ValueError, match="NaN"):
        solve(cp.Problem(cp.Minimize(t), [cp.RSOC(t, np.nan, X[0])]))


@scaled
def test_a_constant_scale_is_one_function():
    x = cp.Variable(5, name="x")
    loss = cp.huber(x, 0.7, t=2.5)
    (term,) = read(cp.sum(loss)).terms
    x.value = 2 * random(5)
    assert type(term.function) is Huber
    assert term.function.value(term.argument(x.value)) == close(loss.value.sum(), 1e-12)
    assert describe(loss) == "huber(x, t=2.5)" and describe(cp.huber(x)) == "huber(x)"


@scaled
@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_a_fit_with_its_own_scale(shape, either_engine):
    w, t = cp.Variable(3), cp.Variable(shape)
    losses = cp.huber(random(40, 3) @ w - random(40) ** 3, 1.35, t=t)
    agrees(cp.Minimize(cp.sum(losses) + 40 * cp.sum(t)))


@scaled
def test_the_dual_of_a_bound_on_a_scaled_loss():
    x, t = cp.Variable(4), cp.Variable()
    bound = cp.huber(x, 0.8, t=t) <= np.array([0.1, 0.5, 2.0, 4.0])
    problem = cp.Problem(cp.Maximize(cp.sum(x) - t**2), [bound])
    expected, theirs = reference(problem), bound.dual_value
    assert solve(problem) == close(expected) and bound.dual_value == close(theirs, 1e-3)


@scaled
@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_a_scale_that_ends_at_zero_leaves_absolute_values(shift):
    x, t, data = cp.Variable(), cp.Variable(), random(7)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(x - data, 0.5, t - shift)) + 7 * (t - shift)))
    assert solve(problem) == close(np.abs(data - np.median(data)).sum())
    assert t.value >= shift


@scaled
@pytest.mark.parametrize("place", ["width", "scale", "width by a variable scale"])
def test_a_scaled_loss_with_parameters(place):
    w, t, p = cp.Variable(2), cp.Variable(), cp.Parameter(pos=True)
    width, scale = {"width": (p, 0.8), "scale": (0.8, p)}.get(place, (p, t))
    losses = cp.huber(random(12, 2) @ w - 3 * random(12), width, scale)
    follows(cp.Problem(cp.Minimize(cp.sum(losses) + cp.square(t - 1))), p, [2.0, 0.5, 1.0], w)


@scaled
@pytest.mark.parametrize("free", [False, True])
def test_a_scaled_loss_under_a_mask(free):
    x, t, data = cp.Variable(), cp.Variable(), np.array([1.0, np.nan, 3.0, 8.0])
    scale, seen = t if free else 2.0, ~np.isnan(data)
    whole, masked = cp.huber(x - data[seen], t=scale), cp.huber(x - data, t=scale)[seen]
    expected = reference(cp.Problem(cp.Minimize(cp.sum(whole) + t**2)))
    assert solve(cp.Problem(cp.Minimize(cp.sum(masked) + t**2))) == close(expected)


@scaled
def test_a_scaled_loss_that_is_ill_formed_is_refused():
    x, t = cp.Variable(), cp.Variable()
    for scale in (0.0, -1.0):
        for cost in (loss := cp.huber(x, t=scale), cp.exp(loss)):
            with pytest.raises(ValueError, match="huber.* not positive"):
                solve(cp.Problem(cp.Minimize(cost)))
    for cost in (-cp.huber(x, t=t), -cp.huber(x, t=2), cp.huber(cp.square(x) - 1, t=2)):
        with pytest.raises(cp.DCPError):
            solve(cp.Problem(cp.Minimize(cost)))


@by_axis
@pytest.mark.parametrize("approx", [True, False])
@pytest.mark.parametrize(
    ("axis", "p", "keepdims"),
    [(0, [1, 3], False), (-1, [1, 0, 2, 1], True), (1, [0, 1, 0], False), ((0, 2), None, True)],
)
def test_geometric_means_along_axes(axis, p, keepdims, approx):
    """Under a budget, each entry gets its weight's share, and the dual is the mean per unit."""
    X, prices = cp.Variable((2, 3, 4), nonneg=True), 1 + random(2, 3, 4) ** 2
    budget = cp.sum(cp.multiply(prices, X), axis=axis, keepdims=keepdims) <= 1
    means = cp.geo_mean(X, p, approx=approx, axis=axis, keepdims=keepdims)
    weights = 1 + random(*means.shape) ** 2
    value = solve(cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, means))), [budget]))
    shares = 1 / 8 if p is None else np.moveaxis(np.reshape(p, (-1, 1, 1)) / sum(p), 0, axis)
    best = weights * np.prod((shares / prices) ** shares, axis=axis, keepdims=keepdims)
    assert value == close(best.sum()) and budget.dual_value == close(best, 1e-3)


@by_axis
@pytest.mark.parametrize("axis", [0, 1])
def test_geometric_means_along_an_axis_of_a_geometric_program(axis):
    X = cp.Variable((3, 3), pos=True)
    floors = cp.geo_mean(X, [1, 2, 3], axis=axis) >= np.array([1.0, 2.0, 3.0])
    agrees(cp.Minimize(cp.sum(cp.multiply(1 + random(3, 3) ** 2, X))), [floors], gp=True)


@pytest.mark.parametrize("attribute", ["integer", "boolean"])
@pytest.mark.parametrize("kind", [list, tuple])
def test_listed_entries_are_the_ones_that_cvxpy_means(attribute, kind):
    X = cp.Variable((3, 3), **{attribute: kind([(0, 1), (2, 2)])})
    problem = cp.Problem(cp.Maximize(cp.sum(X)), [X <= 0.5])
    problem.solve(solver="HIGHS")
    theirs, X.value = X.value, None
    assert solve(problem) == close(3.5) and X.value == close(theirs)


def test_a_variable_of_two_attributes_has_a_resting_value():
    assert not resting_value(cp.Variable((2, 2), symmetric=True, nonneg=True)).any()
    assert resting_value(cp.Variable(bounds=[2, 3])) == 2
