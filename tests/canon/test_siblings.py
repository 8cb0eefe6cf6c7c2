"""Look-alikes that are evaluated together must each get the value that CVXPY gives it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.canon.expressions.evaluation import Evaluator
from fdrs_model.canon.expressions.siblings import Siblings
from tests.canon.support import random

COUNT = 7


def parameter(*shape, seed):
    return cp.Parameter(shape, value=random(*shape, seed=seed))


def twice(node):
    return node + cp.abs(node)


ALIKE = {
    "tracking": lambda X, Z, k: 2 * cp.sum_squares(X[:, k] - parameter(3, seed=k)),
    "prices": lambda X, Z, k: parameter(seed=k) * cp.square(X[k % 3, k]) / (k + 1),
    "matrices": lambda X, Z, k: cp.norm1(random(2, 3, seed=k) @ X @ parameter(COUNT, 4, seed=k)),
    "vectors": lambda X, Z, k: random(3, seed=k) @ X @ random(COUNT) + X[:, k] @ random(3),
    "traces": lambda X, Z, k: cp.real(cp.trace((random(2, 2, seed=k) + 1j * k + 1j) @ Z)),
    "complex": lambda X, Z, k: cp.sum_squares(Z - k) + cp.imag(Z[k % 2, 0] * 2j),
    "kinks": lambda X, Z, k: cp.sum(cp.pos(X[:, k] - k / 9) - cp.minimum(X[:, -k], X[0, k])),
    "shared": lambda X, Z, k: cp.sum(twice(twice(X[1:, k]))) - cp.sum(X),
    "the same": lambda X, Z, k: cp.sum(X),
    "other atoms": lambda X, Z, k: 3 * cp.max(cp.exp(X[:, k])) + cp.abs(X[0, k]) ** (k + 2),
    "sparse": lambda X, Z, k: cp.sum(cp.multiply(sp.eye_array(3, COUNT, k=k).tocsr(), X)),
    "rows": lambda X, Z, k: -X[k % 3] + k,
}


@pytest.mark.parametrize("name", ALIKE)
def test_values(name):
    X, Z = cp.Variable((3, COUNT)), cp.Variable((2, 2), complex=True)
    X.value, Z.value = random(3, COUNT), random(2, 2) + 1j * random(2, 2, seed=1)
    nodes = [ALIKE[name](X, Z, k) for k in range(COUNT)]
    root = cp.hstack(nodes)
    at = Evaluator({X.id: X.value, Z.id: Z.value})
    Siblings(root).evaluate(at)
    assert sum(id(node) in at.values for node in root.args) >= COUNT - 1
    np.testing.assert_allclose(at.value(root), root.value, rtol=1e-12)


def test_data_edited_in_place_show():
    x, constants = cp.Variable(2), [cp.Constant(np.ones(2)) for _ in range(COUNT)]
    root = sum(constant @ x for constant in constants)
    siblings = Siblings(root)
    for expected in (2 * COUNT, 2 * COUNT + 1):
        siblings.evaluate(at := Evaluator({x.id: np.ones(2)}))
        assert at.value(root) == expected
        constants[3].value[0] += 1
