"""Fits in which a column nearly repeats others, as a timestamp repeats an intercept."""

import cvxpy as cp
import numpy as np
import pytest

from tests.engine.verdicts.known import check, least, shifted

pytestmark = pytest.mark.usefixtures("either_engine")


BESIDE = {
    "slope_bound": lambda x, rng: (0, [x[1] >= 0]),
    "active_bounds": lambda x, rng: (0, [x[2:] >= 0, x[2:] <= 0.5]),
    "capped_slope": lambda x, rng: (0, [x[1] <= 1e-4]),
    "lasso": lambda x, rng: (5 * cp.norm1(x[1:]), []),
    "ridge": lambda x, rng: (5 * cp.sum_squares(x[1:]), []),
    "ball": lambda x, rng: (0, [cp.norm(x[1:]) <= 1]),
    "simplex": lambda x, rng: (0, [cp.sum(x[2:]) == 1, x[2:] >= 0]),
    "tall_rows": lambda x, rng: (0, [rng.standard_normal((150, 4)) @ x[1:] <= 2]),
    "tall_penalty": lambda x, rng: (cp.norm1(rng.standard_normal((150, 3)) @ x[2:]) / 20, []),
}


LOSSES = {
    "squares": cp.sum_squares,
    "norm": cp.norm,
    "absolute": cp.norm1,
    "huber": lambda r: cp.sum(cp.huber(r)),
    "largest": cp.norm_inf,
}


def readings(span):
    rng = np.random.default_rng(0)
    seconds, others = np.sort(rng.uniform(0, span, 80)), rng.standard_normal((80, 3))
    return seconds, others, 2 + 6 * seconds / span + others @ [1, -1, 0.3] + rng.normal(size=80)


def drift(loss, beside, span):
    """The intercept is free, so it takes up the epoch."""
    seconds, others, y = readings(span)

    def build(epoch):
        x = cp.Variable(5)
        penalty, rows = BESIDE[beside](x, np.random.default_rng(1))
        design = np.c_[np.ones(80), epoch + seconds, others]
        return least(LOSSES[loss](design @ x - y) + penalty, rows)

    return shifted(build, 1.7e9)


@pytest.mark.parametrize("span", [60, 3600])
@pytest.mark.parametrize("beside", BESIDE)
def test_least_squares_on_timestamps_beside_another_term(beside, span):
    check(drift("squares", beside, span))


@pytest.mark.parametrize("beside", ["active_bounds", "lasso", "tall_rows"])
@pytest.mark.parametrize("loss", ["norm", "absolute", "huber", "largest"])
def test_other_losses_on_timestamps(loss, beside):
    check(drift(loss, beside, 600))


def spelled(spelling, span):
    seconds, others, y = readings(span)
    dummies = np.eye(4)[np.arange(80) % 4]

    def build(epoch):
        t, w = epoch + seconds, cp.Variable(3, nonneg=True)
        a, b = cp.Variable(), cp.Variable(nonneg=True)
        groups, slopes = cp.Variable(4), cp.Variable(4)
        r, fit = cp.Variable(80), a + b * t + others @ w
        labels, ends = np.sign(y - np.median(y)), t + span * np.abs(others[:, 0]) / 10
        return {
            "scalars": least(cp.sum_squares(fit - y)),
            "dummies": least(cp.sum_squares(dummies @ groups + b * t + others @ w - y)),
            "dummies_and_intercept": least(cp.sum_squares(fit + dummies @ groups - y)),
            "slope_per_group": least(
                cp.sum_squares(dummies @ groups + (dummies * t[:, None]) @ slopes - y),
                [slopes >= 0],
            ),
            "start_and_end": least(cp.sum_squares(fit + slopes[0] * ends - y)),
            "epigraph": least(cp.sum(r), [fit - y <= r, y - fit <= r]),
            "two_halves": least(cp.sum_squares((fit - y)[:40]) + cp.norm1((fit - y)[40:])),
            "upper_line": least(cp.sum(fit - y), [fit >= y]),
            "pinned": least(cp.sum_squares(fit - y), [a + b * t[0] == 1]),
            "logistic": least(cp.sum(cp.logistic(-cp.multiply(labels, fit)))),
            "hinge": least(cp.sum(cp.pos(1 - cp.multiply(labels, fit))) + cp.sum_squares(w)),
            "poisson": least(cp.sum(cp.exp(fit)) - np.round(np.abs(y)) @ fit),
        }[spelling]

    return shifted(build, 1.7e9)


@pytest.mark.parametrize("span", [60, 3600])
@pytest.mark.parametrize(
    "spelling",
    [
        "scalars",
        "dummies",
        "dummies_and_intercept",
        "slope_per_group",
        "start_and_end",
        "epigraph",
        "two_halves",
        "upper_line",
        "pinned",
        "logistic",
        "hinge",
        "poisson",
    ],
)
def test_a_regression_with_signs_and_timestamps(spelling, span):
    check(spelled(spelling, span))


def line_fit(spelling, span):
    seconds, others, y = readings(span)
    extra = np.random.default_rng(4).standard_normal((80, 30))

    def build(epoch):
        t, x, z = epoch + seconds, cp.Variable(2), cp.Variable(30)
        line, r, W = x[0] + x[1] * t, cp.Variable(80), cp.Variable((2, 3))
        design = np.c_[np.ones(80), t]
        return {
            "milliseconds": least(cp.sum_squares(x[0] + x[1] * 1000 * t - y), [x[1] >= 0]),
            "boxed": least(cp.sum_squares(line - y), [cp.abs(x) <= [1e12 if epoch else 1e3, 10]]),
            "many_outputs": least(cp.sum_squares(design @ W - others - y[:, None]), [W[1] >= 0]),
            "sparse_extras": least(cp.sum_squares(line + extra @ z - y) + 5 * cp.norm1(z)),
            "outliers": least(cp.sum_squares(line + r - y) + 2 * cp.norm1(r)),
            "smooth_rest": least(cp.sum_squares(line + r - y) + 20 * cp.tv(r) + cp.sum_squares(r)),
            "fitted_values": least(cp.sum_squares(r - y), [r == line]),
            "residuals": least(cp.norm1(r), [r == line - y]),
            "cone": least(z[0], [cp.SOC(z[0], line - y)]),
            "forecast_cap": least(cp.sum_squares(line - y), [x[0] + x[1] * (t[-1] + span) <= 9]),
        }[spelling]

    return shifted(build, 1.7e9)


@pytest.mark.parametrize(
    "spelling",
    [
        "milliseconds",
        "boxed",
        "many_outputs",
        "sparse_extras",
        "outliers",
        "smooth_rest",
        "fitted_values",
        "residuals",
        "cone",
        "forecast_cap",
    ],
)
def test_a_line_through_twenty_seconds_of_timestamps(spelling):
    check(line_fit(spelling, 20))


def surface(loss, level):
    """A plane through heights at map coordinates, with a bound on its tilt."""
    rng = np.random.default_rng(2)
    places = rng.uniform(0, 30, (60, 2))
    heights = places @ [0.3, -0.1] + rng.standard_normal(60)

    def build(at):
        tilt, base = cp.Variable(2), cp.Variable()
        residual = (places + [at / 8, at]) @ tilt + base - heights
        return least(LOSSES[loss](residual), [cp.norm(tilt) <= 0.25])

    return shifted(build, level)


@pytest.mark.parametrize("level", [5e6, 1e9])
@pytest.mark.parametrize("loss", ["squares", "absolute"])
def test_a_plane_over_map_coordinates(loss, level):
    check(surface(loss, level))


def polynomial_in_years(degree):
    years, y = np.arange(30.0), np.sin(np.arange(30) / 6) + np.cos(np.arange(30) * 2) / 10

    def build(first):
        x = cp.Variable(degree + 1)
        return least(cp.sum_squares(np.vander(first + years, degree + 1) @ x - y), [x[0] <= 1])

    return shifted(build, 1995.0)


@pytest.mark.parametrize("degree", [2, 3])
def test_powers_of_the_calendar_year(degree):
    check(polynomial_in_years(degree))
