"""Data far from the origin, such as map coordinates and epoch seconds."""

import cvxpy as cp
import numpy as np
import pytest

from tests.engine.verdicts.known import Known, check, least, shifted

pytestmark = pytest.mark.usefixtures("either_engine")


def walk(size, seed=0):
    return np.cumsum(np.random.default_rng(seed).standard_normal(size))


SMOOTHERS = {
    "total_variation": lambda x, y: least(cp.sum_squares(x - y) + 3 * cp.tv(x)),
    "huber": lambda x, y: least(cp.sum(cp.huber(x - y, 0.5)) + 5 * cp.sum_squares(cp.diff(x))),
    "quantile": lambda x, y: least(
        cp.sum(cp.maximum(0.9 * (y - x), 0.1 * (x - y))) + 2 * cp.norm1(cp.diff(x, 2))
    ),
    "isotonic": lambda x, y: least(cp.sum_squares(x - y), [cp.diff(x) >= 0]),
    "minimax": lambda x, y: least(cp.norm_inf(x - y), [cp.abs(cp.diff(x)) <= 0.3]),
    "ball": lambda x, y: least(cp.tv(x), [cp.norm(x - y) <= 4]),
    "tube": lambda x, y: least(cp.norm(cp.diff(x, 2)), [x >= y - 1, x <= y + 1]),
    "envelope": lambda x, y: least(cp.sum(x - y), [x >= y, cp.diff(x, 2) <= 0]),
    "softmax": lambda x, y: least(cp.log_sum_exp(cp.hstack([x - y, y - x])) + cp.tv(x)),
}


def smoother(name, level):
    return shifted(lambda at: SMOOTHERS[name](cp.Variable(60), at + walk(60)), level)


@pytest.mark.parametrize("level", [1e5, 1e7])
@pytest.mark.parametrize("name", SMOOTHERS)
def test_a_smoother_does_not_see_the_level(name, level):
    check(smoother(name, level), max_iters=1000)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("name", ["total_variation", "isotonic", "minimax", "ball", "tube"])
def test_a_smoother_does_not_see_a_level_of_a_billion(name, polish):
    check(smoother(name, 1e9), max_iters=1000, polish=polish)


@pytest.mark.parametrize("name", ["total_variation", "huber", "quantile", "isotonic"])
def test_centimetres_of_motion_along_a_long_series_of_northings(name):
    series = 0.02 * walk(1500)
    check(shifted(lambda at: SMOOTHERS[name](cp.Variable(1500), at + series), 5e6))


def resolved(name, first, second):
    """Solved once on one level, and handed over with its data on another."""
    data, x = cp.Parameter(60, value=first + walk(60, 5)), cp.Variable(60)
    problem = SMOOTHERS[name](x, data)
    problem.solve(method="fdrs", max_iters=2000)
    data.value = second + walk(60)
    return Known(problem, smoother(name, 0.0).answer)


@pytest.mark.parametrize(("first", "second"), [(0, 1e8), (1e8, 0), (1e8, 1e8 + 50), (1e8, -1e6)])
@pytest.mark.parametrize("name", ["total_variation", "ball", "envelope"])
def test_a_warm_solve_follows_its_data_to_another_level(name, first, second):
    check(resolved(name, first, second))


def distances(x, sites):
    return cp.hstack([cp.norm(x - site) for site in sites])


def enclosing_circle(x, sites):
    radius = cp.Variable()
    return least(radius, [cp.SOC(radius, x - site) for site in sites])


def inscribed_circle(x, sites):
    radius, angles = cp.Variable(), np.linspace(0, 2 * np.pi, 8)[:-1]
    normals = np.c_[np.cos(angles), np.sin(angles)]
    return least(-radius, [normals @ x + radius <= (normals @ sites.T).max(axis=1)])


def enclosing_circle_by_matrices(x, sites):
    radius, rows = cp.Variable(), []
    for site in sites[:5]:
        arm = cp.reshape(x - site, (2, 1), order="C")
        rows.append(cp.bmat([[radius * np.eye(2), arm], [arm.T, radius * np.eye(1)]]) >> 0)
    return least(radius, rows)


DEPOTS = {
    "weber": lambda x, sites: least(cp.sum(distances(x, sites))),
    "manhattan": lambda x, sites: least(sum(cp.norm1(x - site) for site in sites)),
    "farthest": lambda x, sites: least(cp.max(distances(x, sites))),
    "tethered": lambda x, sites: least(cp.sum_squares(x - sites[0]), [cp.norm(x - sites[1]) <= 2]),
    "enclosing": enclosing_circle,
    "inscribed": inscribed_circle,
    "matrices": enclosing_circle_by_matrices,
}


def depot(name, level):
    sites = np.random.default_rng(1).uniform(-20, 20, (10, 2))
    return shifted(lambda at: DEPOTS[name](cp.Variable(2), sites + [at / 8, at]), level)


@pytest.mark.parametrize(("level", "polish"), [(1e5, True), (1e9, True), (1e9, False)])
@pytest.mark.parametrize("name", DEPOTS)
def test_a_depot_is_placed_in_map_coordinates(name, level, polish):
    check(depot(name, level), polish=polish)


def masts(reach, level):
    """The corners of a triangle are 10 from its centre, so that is the least reach."""
    angles, x = 0.3 + 2 * np.pi * np.arange(3) / 3, cp.Variable(2)
    corners = 10 * np.c_[np.cos(angles), np.sin(angles)] + [level / 8, level]
    problem = least(0, [cp.norm(x - corner) <= reach for corner in corners])
    return Known(problem, 0.0 if reach > 10 else cp.INFEASIBLE)


@pytest.mark.parametrize("level", [1e5, 1e9])
@pytest.mark.parametrize("reach", [9.9, 10.1])
def test_a_place_within_reach_of_three_masts(reach, level):
    check(masts(reach, level))


def project(goal, window, level):
    """Tasks with precedences, in a window given as a share of the critical path."""
    rng, n = np.random.default_rng(2), 25
    lengths, earliest = rng.integers(5, 60, n).astype(float), np.zeros(n)
    before, after = np.nonzero(np.triu(rng.random((n, n)) < 0.2, 1))
    for i, j in zip(before, after, strict=True):
        earliest[j] = max(earliest[j], earliest[i] + lengths[i])
    path, start = (earliest + lengths).max(), cp.Variable(n)
    rows = [start[after] >= start[before] + lengths[before], start >= level]
    rows.append(start + lengths <= level + window * path)
    cost, value = {
        "none": (0, 0.0),
        "makespan": (cp.max(start + lengths) - level, path),
        "waiting": (cp.sum(start - level), earliest.sum()),
        "squares": (cp.sum_squares(start - level), earliest @ earliest),
    }[goal]
    return Known(least(cost, rows), value if window >= 1 else cp.INFEASIBLE, miss=0.02)


@pytest.mark.parametrize("level", [1e6, 1.7e9])
@pytest.mark.parametrize("window", [0.98, 1.02])
@pytest.mark.parametrize("goal", ["none", "makespan", "waiting", "squares"])
def test_a_project_fits_only_a_window_as_long_as_its_critical_path(goal, window, level):
    check(project(goal, window, level))


def arrivals(spelling, window, level):
    """Aircraft land in order, 90 seconds apart. `window` is a share of the time that takes."""
    n, t = 30, cp.Variable(30)
    wanted = level + np.sort(np.random.default_rng(0).uniform(0, 2000, n))
    span = window * 90 * (n - 1)
    rows = [cp.diff(t) >= 90]
    rows += {
        "ends": [t[0] == level, t[-1] <= level + span],
        "difference": [t[-1] - t[0] <= span, t[0] >= level],
        "range": [cp.max(t) - cp.min(t) <= span],
        "centred": [cp.abs(t - level) <= span / 2],
    }[spelling]
    return least(cp.norm1(t - wanted), rows)


@pytest.mark.parametrize("spelling", ["ends", "difference", "range", "centred"])
def test_landings_in_epoch_seconds_need_their_whole_window(spelling):
    check(shifted(lambda at: arrivals(spelling, 1.05, at), 1.7e9, miss=0.03))
    check(Known(arrivals(spelling, 0.99, 1.7e9), cp.INFEASIBLE))


def clocks(error, level):
    """Offsets measured around a loop, each to within 0.1, that fail to close by `error`."""
    steps, t = np.diff(walk(12), append=walk(12)[0]) + error / 12, cp.Variable(12)
    rows = [cp.abs(t[np.roll(np.arange(12), -1)] - t - steps) <= 0.1, cp.sum(t) == 12 * level]
    return Known(least(0, rows), 0.0 if error < 1.2 else cp.INFEASIBLE)


@pytest.mark.parametrize("level", [1e5, 1e9])
@pytest.mark.parametrize("error", [1.0, 1.5])
def test_clocks_agree_only_if_their_loop_closes(error, level):
    check(clocks(error, level))


def polytope(quadratic, level):
    rng = np.random.default_rng(3)
    A, room = rng.integers(-4, 5, (30, 8)), rng.uniform(1, 3, 30)
    c = rng.standard_normal(8)

    def build(at):
        x, origin = cp.Variable(8), at * np.arange(1, 9) / 8
        cost = c @ (x - origin) + (cp.sum_squares(x - origin) if quadratic else 0)
        return least(cost, [A @ x <= A @ origin + room])

    return shifted(build, level)


@pytest.mark.parametrize("level", [1e5, 1e9])
@pytest.mark.parametrize("quadratic", [False, True])
def test_a_polytope_far_from_the_origin(quadratic, level):
    check(polytope(quadratic, level))


def reservoir(level):
    """Only the stock is on a level. The flows beside it are near zero."""
    inflow, price = 2 + np.sin(np.arange(24)), 3 + np.cos(np.arange(24) / 3)

    def build(at):
        stock, release = cp.Variable(25), cp.Variable(24, bounds=[0, 5])
        rows = [stock[0] == at, cp.diff(stock) == inflow - release, cp.abs(stock - at) <= 6]
        return least(-price @ release, rows)

    return shifted(build, level)


def two_levels(level):
    """Two series on different levels and one on none, with a common budget."""
    data = np.c_[walk(20), walk(20, 1), walk(20, 2)]

    def build(at):
        X = cp.Variable((20, 3))
        cost = cp.sum_squares(X - (data + [at, -at / 100, 0]))
        return least(cost, [cp.sum(cp.abs(cp.diff(X, axis=0))) <= 10])

    return shifted(build, level)


@pytest.mark.parametrize("level", [1e5, 1e9])
@pytest.mark.parametrize("model", [reservoir, two_levels])
def test_only_some_variables_are_on_the_level(model, level):
    check(model(level))
