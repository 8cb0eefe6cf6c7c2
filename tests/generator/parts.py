"""What random models are made of: variables, data, affine atoms, convex atoms and cones."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.transforms.partial_optimize import partial_optimize

from tests.canon.catalogue import CONVEX_OR_CONCAVE, WEIGHTS

# The shape and the attributes of a variable.
VECTORS = [
    lambda n: (n, {}),
    lambda n: (n, {}),
    lambda n: (n, {"nonneg": True}),
    lambda n: (n, {"bounds": [0.2, 2]}),
]
REAL = [
    *VECTORS,
    lambda n: ((), {}),
    lambda n: ((n, 1), {"nonpos": True}),
    lambda n: ((1, n), {"pos": True}),
    lambda n: ((2, 1, 2), {}),
    lambda n: ((2, 2), {"bounds": [np.array([[0, -np.inf], [0.1, 0]]), np.inf]}),
    lambda n: ((2, 2), {"symmetric": True}),
    lambda n: ((3, 3), {"PSD": True}),
    lambda n: ((2, 2), {"NSD": True}),
    lambda n: ((3, 3), {"diag": True}),
    lambda n: ((2, 3), {"sparsity": ([0, 1, 1], [1, 0, 2])}),
]
COMPLEX = [
    lambda n: (2, {"complex": True}),
    lambda n: (2, {"imag": True}),
    lambda n: ((2, 2), {"hermitian": True}),
]

# How whole numbers from 0 to 3 may be stored.
STORAGE = [
    lambda A: A,
    lambda A: np.asfortranarray(A, dtype=np.float32),
    lambda A: A.astype(np.uint8),
    lambda A: A.astype(np.int64),
    lambda A: sp.csr_array(A.astype(np.uint16)),
    lambda A: sp.coo_matrix(A.astype(np.int8)),
    lambda A: sp.csc_array(A.astype(np.float32)),
]

# Each is applied to a 3 × 3 matrix.
AFFINE = [
    lambda X: X.T,
    lambda X: X[::-1, 1:],
    lambda X: X[[2, 0, 0], [1, 1, 2]],
    lambda X: X[WEIGHTS > 0],
    lambda X: cp.reshape(X, (1, 9), order="C"),
    lambda X: cp.upper_tri(X),
    lambda X: cp.vec_to_upper_tri(cp.hstack([X[0], X[1]])),
    lambda X: cp.diag(X),
    lambda X: cp.diag(X[0], 1),
    lambda X: cp.trace(X) + X[0],
    lambda X: cp.cumsum(X, axis=1),
    lambda X: cp.diff(X, axis=0),
    lambda X: cp.sum(X, axis=1, keepdims=True) - X,
    lambda X: X - cp.mean(X, axis=0),
    lambda X: cp.multiply(WEIGHTS, X) / (1 + WEIGHTS.T),
    lambda X: WEIGHTS @ X @ sp.csr_array(WEIGHTS[:, :2]),
    lambda X: cp.kron(WEIGHTS[:2, :1], X),
    lambda X: cp.kron(X[:2], WEIGHTS[:1]),
    lambda X: cp.convolve(np.array([1.0, -0.5]), X[0]),
    lambda X: cp.outer(X[0], WEIGHTS[1]),
    lambda X: cp.vdot(X, WEIGHTS) - X[:, 1],
    lambda X: cp.bmat([[X, X[:, :1]], [X[:1], np.ones((1, 1))]]),
    lambda X: cp.concatenate([X[:1], 2 * X], axis=0),
    lambda X: cp.moveaxis(cp.stack([X, -X.T]), 0, 2),
    lambda X: cp.sum(cp.broadcast_to(X, (2, 3, 3)), axis=(0, 2)),
    lambda X: cp.einsum("ij,jk->ki", X, WEIGHTS),
    lambda X: cp.partial_trace(cp.kron(WEIGHTS[:2, :2], X), (2, 3), 0),
    lambda X: cp.partial_transpose(cp.kron(WEIGHTS[:2, :2], X[1:, 1:]), (2, 2), 1),
]

# Each is applied to an affine vector that lies in [0.5, 1.5] at a known point.
POLYHEDRAL = [
    lambda r: cp.norm1(r - 1),
    lambda r: cp.norm_inf(r - 1),
    lambda r: cp.sum(cp.pos(r - 1)),
    lambda r: cp.sum(cp.maximum(r - 1, 2 - 3 * r, 0.1)),
    lambda r: cp.max(r),
    lambda r: cp.sum_largest(r, 2),
    lambda r: cp.tv(r),
    lambda r: cp.max(cp.abs(r - 1) + r / 2),
]
QUADRATIC = [
    lambda r: cp.sum_squares(r - 1),
    lambda r: cp.sum(cp.huber(r - 1, 0.3)),
    lambda r: cp.sum_squares(cp.pos(r - 1)),
    lambda r: cp.quad_form(r, np.eye(r.size) + 0.5),
]
CONIC = [
    lambda r: cp.norm(r - 1),
    lambda r: cp.pnorm(r - 1, 3),
    lambda r: cp.sum(cp.logistic(r)),
    lambda r: cp.log_sum_exp(r),
    lambda r: cp.sum(cp.exp(r)),
    lambda r: -cp.sum(cp.entr(r)),
    lambda r: -cp.sum(cp.log(r)),
    lambda r: -cp.sum(cp.sqrt(r)),
    lambda r: cp.sum(cp.inv_pos(r)),
    lambda r: cp.sum(cp.power(r, 1.5)),
    lambda r: cp.sum(cp.kl_div(r[1:], r[:-1])),
    lambda r: -cp.geo_mean(r),
    lambda r: cp.quad_over_lin(r[1:], r[0]),
    lambda r: cp.square(cp.norm1(r - 1)),
    lambda r: cp.maximum(cp.norm(r), cp.sum(r)),
    lambda r: cp.lambda_max(cp.bmat([[r[0], r[1]], [r[1], r[2]]])),
    lambda r: cp.normNuc(cp.vstack([r, r[::-1] - 1])),
]
FAMILIES = [POLYHEDRAL, POLYHEDRAL + 2 * QUADRATIC, POLYHEDRAL + QUADRATIC + CONIC]

# Each is applied to a 3 × 3 matrix that is MIDDLE at the known point.
MIDDLE = 2 * np.eye(3) + 0.5
EVERY_ATOM = [use for uses in CONVEX_OR_CONCAVE.values() for use in uses] + [
    lambda X: (X[0] - 1) ** 2.0,
    lambda X: (X[0] - 1) ** 4.0,
    lambda X: cp.sqrt(3 - cp.norm(X[0])),
    lambda X: cp.log_sum_exp(cp.hstack([cp.log_sum_exp(X[:2], axis=1), X[2]])),
]
CONES = [
    lambda X: X >> 1.5 * np.eye(3),
    lambda X: cp.SOC(cp.diag(X)[:2], X[:2] - 1, axis=1),
    lambda X: cp.ExpCone(X[0, 1:], X[1:, 0], cp.diag(X)[1:]),
    lambda X: cp.PowCone3D(X[0, 0], X[0, 1], X[1, 2], 0.3),
    lambda X: cp.PowConeND(X[0], X[1, 2], np.array([0.2, 0.3, 0.5])),
    lambda X: cp.NonNeg(X[0] - 0.3),
    lambda X: cp.Zero(X[0, 0] - X[1, 1]),
]


def _partial(r):
    y = cp.Variable(r.size)
    inner = cp.Problem(cp.Minimize(cp.norm1(y) + cp.sum_squares(r - y)), [y <= 0.7, r <= 1.6])
    return partial_optimize(inner, [y])


def _support(r):
    y = cp.Variable(r.size)
    return cp.suppfunc(y, [cp.norm(y) <= 1, y >= -0.5])(r - 1)


def _perspective(r):
    y, s = cp.Variable(2, bounds=[0.5, 2]), cp.Variable(nonneg=True)
    cost = cp.perspective(cp.sum_squares(y) + cp.norm1(y - 1), s)
    return cost + cp.norm1(y - r[:2]) + cp.square(s - 2)


# Costs of the same vectors as POLYHEDRAL, which CVXPY cannot evaluate by arithmetic.
TRANSFORMS = [lambda r: cp.transforms.indicator([r <= 1.6]), _partial, _support, _perspective]
