"""Quasiconvex models whose variables or values are small."""

import cvxpy as cp
import numpy as np
import pytest

from tests.engine.verdicts.known import Known, check

pytestmark = pytest.mark.usefixtures("either_engine")


def quasiconvex(spelling, unit):
    x, y = cp.Variable(nonneg=True), cp.Variable(pos=True)
    objective, rows, value = {
        "lopsided": (cp.Maximize(x * y), [x / unit + y <= 2], unit),
        "ratio": (cp.Minimize((x + unit) / y), [y <= 2, x >= unit], unit),
        "small_over_small": (cp.Minimize((x + unit) / y), [y <= x + 3 * unit], 1 / 3),
        "root": (cp.Maximize(cp.sqrt(x) / y), [y >= x + unit], 0.5 / unit**0.5),
        "distance": (
            cp.Minimize(cp.norm(cp.hstack([x - 3 * unit, 4 * unit])) / y),
            [x <= 0, y <= 2],
            2.5 * unit,
        ),
    }[spelling]
    return Known(cp.Problem(objective, rows), value, np.inf)


@pytest.mark.parametrize(
    ("spelling", "unit"),
    [
        ("lopsided", 1e-6),
        ("ratio", 1e-6),
        ("small_over_small", 1e-3),
        ("root", 1e-6),
        ("distance", 1e-6),
    ],
)
def test_bisection_ends_at_the_closed_form(spelling, unit):
    check(quasiconvex(spelling, unit), max_iters=2000, qcp=True)
