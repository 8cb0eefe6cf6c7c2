"""Every atom, with parameters in its argument, in its weight and in its limit."""

import cvxpy as cp
import numpy as np
import pytest

from tests.canon.catalogue import CONVEX_OR_CONCAVE
from tests.derivatives.checking import by_tight_fdrs, check

CENTER = 2 * np.eye(3) + 0.5 + 0.2 * np.random.default_rng(0).standard_normal((3, 3))


def model(use, as_constraint):
    X, rng = cp.Variable((3, 3)), np.random.default_rng(1)
    center, shift = cp.Parameter((3, 3), value=CENTER), cp.Parameter(value=0.05)
    expr = use(X + shift)
    sign = 1 if expr.is_convex() else -1
    cost = cp.sum_squares(X - center)
    if not as_constraint:
        weights = cp.Parameter(expr.shape, nonneg=True, value=rng.uniform(0.2, 0.4, expr.shape))
        return cp.Problem(cp.Minimize(cost + sign * cp.sum(cp.multiply(weights, expr))))
    X.value = 0.85 * (CENTER + CENTER.T) / 2 + 0.1
    room = sign * rng.uniform(0.01, 0.05, expr.shape)
    limit = cp.Parameter(expr.shape, value=np.reshape(expr.value, expr.shape) + room)
    return cp.Problem(cp.Minimize(cost), [expr <= limit if sign > 0 else expr >= limit])


@pytest.mark.parametrize("name", CONVEX_OR_CONCAVE)
def test_derivative_matches_differences(name):
    uses = CONVEX_OR_CONCAVE[name]
    for use, as_constraint in ((uses[0], False), (uses[-1], True)):
        found = check(model(use, as_constraint), by_tight_fdrs, 1e-4)
        assert found.by_form and not found.warnings
        assert found.error < 1e-3 + 3 * found.doubt < 0.05
        assert found.mismatch < 1e-5
