"""Moment and sum-of-squares relaxations of polynomials that have two wells."""

import cvxpy as cp
import numpy as np
import pytest

from tests.engine.verdicts.known import Known, check, least

pytestmark = pytest.mark.usefixtures("either_engine")


def two_wells(end):
    """A quartic, lowest power first, and its least value, which is taken inside (0, end)."""
    quartic = np.poly(end * np.array([0.05, 0.4, 0.7, 0.95]))
    return quartic[::-1], np.polyval(quartic, np.roots(np.polyder(quartic)).real).min()


def antidiagonals(side):
    """Row k adds up the entries (i, j) of a flattened matrix that have i + j = k."""
    return np.eye(2 * side - 1)[:, np.add.outer(np.arange(side), np.arange(side)).ravel()]


def quartic(spelling, order, end):
    """In one variable every order of the relaxation is exact."""
    (p, lowest), side = two_wells(end), order + 1
    p = np.pad(p, (0, 2 * order - 4))
    if spelling == "gram":
        Q, bound = cp.Variable((side, side), PSD=True), cp.Variable()
        rows = [antidiagonals(side) @ cp.vec(Q, order="C") == p - bound * np.eye(p.size)[0]]
        return Known(cp.Problem(cp.Maximize(bound), rows), lowest, 1e-4 * np.abs(p).max())
    if spelling == "matrix":
        M = cp.Variable((side, side), PSD=True)
        y, rows = cp.hstack([M[0], M[1:, -1]]), [M[1:, :-1] == M[:-1, 1:]]
    else:
        y = cp.Variable(p.size)
        M = cp.reshape(antidiagonals(side).T @ y, (side, side), order="C")
        rows = [M >> 0]
    if spelling == "localized":
        rows.append(end * M[1:, :-1] - M[1:, 1:] >> 0)
    return Known(least(p @ y, [y[0] == 1, *rows]), lowest, np.inf)


@pytest.mark.parametrize("end", [2, 40])
@pytest.mark.parametrize("spelling", ["gram", "matrix", "vector", "localized"])
def test_the_lowest_order_finds_the_deeper_well(spelling, end):
    check(quartic(spelling, 2, end))


@pytest.mark.parametrize(
    ("spelling", "order", "end"),
    [
        ("gram", 4, 2),
        ("gram", 4, 40),
        ("vector", 4, 2),
        ("matrix", 3, 10),
        ("localized", 4, 2),
        ("localized", 4, 10),
        ("localized", 6, 2),
    ],
)
def test_a_higher_order_finds_the_deeper_well(spelling, order, end):
    check(quartic(spelling, order, end))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("spelling", ["vector", "matrix", "localized", "gram"])
def test_moments_of_very_different_sizes_get_no_false_verdict(spelling):
    known = quartic(spelling, 6, 10)
    value = known.problem.solve(method="fdrs", max_iters=300)
    if known.problem.status not in (cp.USER_LIMIT, cp.OPTIMAL_INACCURATE):
        assert value == pytest.approx(known.answer, rel=1e-3)


def two_variables(order, width):
    """(x² − w²)² + w² (x − y)² + w³ x, whose deeper well is on the line x = y."""
    w = width
    terms = {(4, 0): 1, (2, 0): -(w**2), (0, 0): w**4, (1, 1): -2 * w**2, (0, 2): w**2}
    terms[1, 0] = w**3
    along = [1, 0, -2 * w**2, w**3, w**4]
    lowest = np.polyval(along, np.roots(np.polyder(along)).real).min()
    basis = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    products = [(a + c, b + d) for a, b in basis for c, d in basis]
    powers, side = sorted(set(products)), len(basis)
    gather = np.array([[power == product for product in products] for power in powers], float)
    p = np.array([terms.get(power, 0.0) for power in powers])
    Q, bound = cp.Variable((side, side), PSD=True), cp.Variable()
    rows = [gather @ cp.vec(Q, order="C") == p - bound * np.eye(p.size)[0]]
    return Known(cp.Problem(cp.Maximize(bound), rows), lowest, 1e-4 * np.abs(p).max())


@pytest.mark.parametrize("width", [1, 20])
@pytest.mark.parametrize("order", [2, 3])
def test_a_sum_of_squares_in_two_variables(order, width):
    check(two_variables(order, width))
