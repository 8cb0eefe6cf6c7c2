"""The audit's quick evaluation must give what CVXPY gives."""

import cvxpy as cp
import numpy as np
import pytest

from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.evaluation import Evaluator
from fdrs_model.canon.expressions.novelties import SCALED_HUBER
from fdrs_model.canon.expressions.numerics import NUMERICS
from tests.canon.support import random
from tests.support import HAS_HUBER_SCALE


def expressions(X):
    row, Q = X[0], np.eye(3) + 1
    yield from (X[::-1, 1:], X[[0, 1], [2, 0]], X @ Q, row @ Q[0], cp.hstack([row, X[1, 1]]))
    yield from (X + row, -X, cp.multiply(Q[0], X), X / 3, X[0, 0] + row, X.T, cp.abs(X))
    yield from (cp.reshape(X, (3, 2), order=order) for order in "CF")
    yield from (cp.real(X), cp.imag(X), cp.quad_form(row, Q), cp.quad_over_lin(X, 2))
    yield cp.transpose(cp.reshape(X, (1, 2, 3), order="F"), (2, 0, 1))
    reductions = [cp.sum, cp.norm1, cp.sum_squares]
    if X.is_real():
        yield from (cp.maximum(X, row, 0), cp.minimum(X, 0), X**2, cp.power(cp.abs(X), 1.5))
        yield cp.power(cp.abs(X), -0.3, approx=False)
        reductions.append(cp.log_sum_exp)
    if X.is_real() and HAS_HUBER_SCALE:
        yield from (cp.huber(X, 0.7, t=scale) for scale in (0.5, cp.abs(2), -1.0))
    for reduction in reductions:
        for axis in (None, 0, 1):
            yield from (reduction(X, axis=axis, keepdims=kept) for kept in (False, True))


@pytest.mark.parametrize("is_complex", [False, True])
def test_values(is_complex):
    X = cp.Variable((2, 3), complex=is_complex)
    X.value = random(2, 3) + (1j * random(2, 3, seed=1) if is_complex else 0)
    for node in expressions(X):
        value = Evaluator({X.id: X.value}).value(node)
        assert value.shape == node.shape
        expected = np.reshape(node.value, node.shape)
        np.testing.assert_allclose(value, expected, rtol=1e-13, err_msg=str(node))


def test_every_entry_of_the_table_is_tried():
    met = {kind for node in expressions(cp.Variable((2, 3))) for kind in node.atoms()}
    assert NUMERICS.keys() - met <= (set() if HAS_HUBER_SCALE else {SCALED_HUBER})


def test_constancy_is_told_as_cvxpy_tells_it():
    x, p = cp.Variable((2, 3)), cp.Parameter((2, 3))
    for leaf in (x, p, cp.Constant(random(2, 3)), x**0, p + p + x, cp.exp(2 * -x.T.T + 1)):
        for node in (*expressions(leaf), leaf[:0], cp.sum(leaf[:0]) + 1):
            assert is_constant(node) == node.is_constant(), node
