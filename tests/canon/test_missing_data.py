"""NaN that a mask leaves out is no data, and any other is an error."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from tests.canon.support import close, random, reference, solve

SEEN = np.arange(60) % 4 != 1
A = random(60, 50)

# Each takes the variable, 60 numbers of which some are missing, and the mask.
MASKED = {
    "index": lambda x, d, m: cp.sum_squares((A @ x - d)[m]),
    "factor": lambda x, d, m: cp.norm(cp.multiply(m, A @ x - d)),
    "factor on both": lambda x, d, m: cp.sum_squares(cp.multiply(m, A @ x) - cp.multiply(m, d)),
    "selection": lambda x, d, m: cp.sum_squares(np.eye(60)[m] @ (A @ x - d)),
    "outside an atom": lambda x, d, m: cp.sum(cp.huber(A @ x - d)[m]),
    "weights": lambda x, d, m: m @ cp.maximum(A @ x, d),
    "outside a domain": lambda x, d, m: -cp.sum(cp.log(A @ x + d + 9)[m]),
    "outside a lowered atom": lambda x, d, m: cp.max(cp.square(A @ x - d)[m]),
    "coefficients": lambda x, d, m: cp.sum_squares((cp.multiply(d, A @ x) - 1)[m]),
    "missing weights": lambda x, d, m: cp.sum(cp.multiply(d, A @ x)[m]),
    "rows": lambda x, d, m: cp.sum_squares(((A + d[:, None]) @ x - 1)[m]),
    "sparse rows": lambda x, d, m: cp.sum_squares((sp.csr_array(A * d[:, None]) @ x - 1)[m]),
    "parameter": lambda x, d, m: cp.sum_squares((A @ x - holding(d))[m]),
    "inequality": lambda x, d, m: (A @ x - d)[m] <= 0,
    "equality": lambda x, d, m: cp.multiply(m, A @ x - d) == 0,
    "ball": lambda x, d, m: cp.abs(A @ x - d)[m] <= 0.5,
}


def holding(value):
    parameter = cp.Parameter(value.shape)
    parameter.save_value(value)
    return parameter


def fit(name, filling, mask):
    x = cp.Variable(50, name="culprit")
    part = MASKED[name](x, np.where(SEEN, random(60), filling), mask)
    if isinstance(part, cp.Expression):
        return cp.Problem(cp.Minimize(cp.sum_squares(x) + part))
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [part])


@pytest.mark.parametrize("name", MASKED)
def test_what_is_masked_does_not_count(name):
    assert solve(fit(name, np.nan, SEEN)) == close(reference(fit(name, 1.0, SEEN)))


@pytest.mark.parametrize("name", MASKED)
def test_what_the_mask_misses_is_refused(name):
    with pytest.raises(ValueError, match="contains NaN"):
        solve(fit(name, np.nan, SEEN | (np.arange(60) == 1)))
