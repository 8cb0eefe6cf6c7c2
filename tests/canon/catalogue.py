"""Uses of each of CVXPY's nonlinear atoms, on a 3 × 3 matrix near 2I + ½."""

import cvxpy as cp
import numpy as np

from tests.support import HAS_HUBER_SCALE

WEIGHTS = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 1.5]])


def _along_axes(atom, shift=1.0, **options):
    return [
        lambda X: atom(X - shift, **options),
        lambda X: atom(X[:2] - shift, axis=0, **options),
        lambda X: atom(X[:2] - shift, axis=1, keepdims=True, **options),
    ]


def _of_row(atom, *args, **options):
    return [lambda X: atom(X[0], *args, **options)]


def _in_three_dimensions(atom, axis):
    return [lambda X: atom(cp.reshape(cp.vec(X, "F")[:8], (2, 2, 2), "F") - 1, axis=axis)]


def _symmetric(atom, *args):
    return [lambda X: atom((X + X.T) / 2, *args), lambda X: atom(X, *args)]


CONVEX_OR_CONCAVE = {
    "abs": [lambda X: cp.abs(X - 1), lambda X: cp.abs(cp.minimum(X - 1, 0))],
    "cummax": [lambda X: cp.cummax(X[0]), lambda X: cp.cummax(X, axis=1)],
    "cvar": _of_row(cp.cvar, 0.5),
    "dotsort": _of_row(cp.dotsort, [1.0, -2.0]),
    "entr": [cp.entr],
    "exp": [cp.exp],
    "geo_mean": _of_row(cp.geo_mean)
    + _of_row(cp.geo_mean, [1, 0, 3])
    + _of_row(cp.geo_mean, [0.3, 1, 2], approx=False)
    + _along_axes(cp.geo_mean, 0.0)[1:],
    "harmonic_mean": _of_row(cp.harmonic_mean),
    "huber": [lambda X: cp.huber(X - 1, 0.4), lambda X: cp.huber(cp.pos(X - 1), 0.4)],
    "inv_pos": [cp.inv_pos],
    "inv_prod": _of_row(cp.inv_prod),
    "kl_div": [
        lambda X: cp.kl_div(X[0], X[1]),
        lambda X: cp.kl_div(X, WEIGHTS + 1),
        lambda X: cp.kl_div(WEIGHTS, X),
        lambda X: cp.kl_div(X[0], X[1, 1]),
    ],
    "lambda_max": _symmetric(cp.lambda_max),
    "lambda_min": _symmetric(cp.lambda_min),
    "lambda_sum_largest": _symmetric(cp.lambda_sum_largest, 2),
    "lambda_sum_smallest": _symmetric(cp.lambda_sum_smallest, 2)[:1],
    "log": [cp.log],
    "log1p": [cp.log1p],
    "log_det": _symmetric(cp.log_det),
    "log_normcdf": _of_row(cp.log_normcdf),
    "log_sum_exp": _along_axes(cp.log_sum_exp) + _in_three_dimensions(cp.log_sum_exp, 1),
    "loggamma": _of_row(cp.loggamma),
    "logistic": [cp.logistic],
    "matrix_frac": [
        lambda X: cp.matrix_frac(X[0], WEIGHTS),
        lambda X: cp.matrix_frac(X[0, :2], (X + X.T)[1:, 1:]),
    ],
    "max": _along_axes(cp.max) + _in_three_dimensions(cp.max, (0, 2)),
    "maximum": [
        lambda X: cp.maximum(X, 1),
        lambda X: cp.maximum(X, X.T),
        lambda X: cp.maximum(X[0], X[1], X[2, 2]),
        lambda X: cp.maximum(cp.abs(X - 1) - 0.3, 0, 2 * X - 4),
        lambda X: cp.maximum(cp.square(X[0]), -cp.minimum(X[1], 0.3)),
    ],
    "min": _along_axes(cp.min),
    "minimum": [lambda X: cp.minimum(X, 1, 3 - X), lambda X: cp.minimum(cp.sqrt(X[0]), X[1])],
    "mixed_norm": [lambda X: cp.mixed_norm(X - 1, 2, 1), lambda X: cp.mixed_norm(X - 1, 1, 2)],
    "neg": [lambda X: cp.neg(X - 1)],
    "norm": _along_axes(cp.norm, p=2)
    + [lambda X, p=p: cp.norm(X - 1, p) for p in (1, "inf", "fro", "nuc")],
    "norm1": _along_axes(cp.norm1) + [lambda X: cp.norm1(-cp.pos(X - 1))],
    "norm2": _of_row(cp.norm2),
    "normNuc": [lambda X: cp.normNuc(X[:2] - 1)],
    "norm_inf": _along_axes(cp.norm_inf),
    "pnorm": [lambda X, p=p: cp.pnorm(X[0] - (p > 1), p) for p in (1.5, 3, 0.5, -1)]
    + _of_row(cp.pnorm, 2.7, approx=False),
    "pos": [lambda X: cp.pos(X - 1)],
    "power": [lambda X, p=p: cp.power(X[0] - 0.4 * (p > 1), p) for p in (-2, 0.3, 1.5, 3, 4, 6)]
    + [lambda X: cp.power(X[0] - 1, 4, approx=False), lambda X: cp.abs(X[0] - 1) ** 3],
    "ptp": _along_axes(cp.ptp),
    "quad_form": [
        lambda X: cp.quad_form(X[0] - 1, WEIGHTS),
        lambda X: cp.quad_form(X[0], -WEIGHTS),
        lambda X: cp.quad_form(X[0], np.diag([1.0, 0.0, 2.0])),
    ],
    "quad_over_lin": [lambda X: cp.quad_over_lin(X[0], X[1, 1])]
    + _along_axes(cp.quad_over_lin, y=3.0),
    "rel_entr": [lambda X: cp.rel_entr(X[0], X[1]), lambda X: cp.rel_entr(X[0], cp.sqrt(X[1]))],
    "scalene": [lambda X: cp.scalene(X - 1, 0.3, 0.7)],
    "sigma_max": [lambda X: cp.sigma_max(X[:, :2] - 1)],
    "sqrt": [cp.sqrt],
    "square": [cp.square, lambda X: cp.square(cp.norm(X, axis=0))],
    "std": _along_axes(cp.std)[:2],
    "sum_largest": _along_axes(cp.sum_largest, k=2) + _of_row(cp.sum_largest, 1.5),
    "sum_smallest": _of_row(cp.sum_smallest, 2),
    "sum_squares": _along_axes(cp.sum_squares) + _in_three_dimensions(cp.sum_squares, (0, 2)),
    "tr_inv": _symmetric(cp.tr_inv)[:1],
    "tv": [cp.tv, lambda X: cp.tv(X[0]), lambda X: cp.tv(X, X.T)],
    "var": [cp.var],
    "von_neumann_entr": [lambda X: cp.von_neumann_entr(cp.symmetric_wrap((X + X.T) / 2))],
    "xexp": [lambda X: cp.xexp(cp.abs(X[0] - 1))],
}

if HAS_HUBER_SCALE:
    CONVEX_OR_CONCAVE["huber"] += [
        lambda X: cp.huber(X - 1, 0.4, t=2.0),
        lambda X: cp.huber(cp.pos(X - 1), 0.4, t=0.5),
        lambda X: cp.huber(X[:2] - 1, 0.6, t=X[2, 2]),
        lambda X: cp.huber(cp.abs(X[0] - 1), 0.6, t=cp.sqrt(X[1, 1])),
    ]

# These have tests of their own, in the file of that name.
ELSEWHERE = {
    "affine": [
        "block",
        "bmat",
        "broadcast_to",
        "concatenate",
        "conj",
        "conv",
        "convolve",
        "cumsum",
        "deep_flatten",
        "diag",
        "diff",
        "einsum",
        "hermitian_wrap",
        "hstack",
        "imag",
        "kron",
        "matmul",
        "mean",
        "moveaxis",
        "multiply",
        "outer",
        "partial_trace",
        "partial_transpose",
        "permute_dims",
        "promote",
        "psd_wrap",
        "real",
        "reshape",
        "scalar_product",
        "skew_symmetric_wrap",
        "squeeze",
        "stack",
        "sum",
        "swapaxes",
        "symmetric_wrap",
        "trace",
        "transpose",
        "upper_tri",
        "vdot",
        "vec",
        "vec_to_upper_tri",
        "vstack",
    ],
    "special_atoms": ["perspective", "quantum_cond_entr", "quantum_rel_entr", "suppfunc"],
    "reductions": [
        "ceil",
        "condition_number",
        "cumprod",
        "diff_pos",
        "dist_ratio",
        "eye_minus_inv",
        "floor",
        "gen_lambda_max",
        "gmatmul",
        "length",
        "one_minus_pos",
        "pf_eigenvalue",
        "prod",
        "resolvent",
        "sign",
    ],
}


def public_atoms():
    """CVXPY's atoms, less the classes behind those that it also offers as functions."""
    modules = ("cvxpy.atoms", "cvxpy.transforms.suppfunc")
    return {
        name
        for name, value in vars(cp).items()
        if callable(value) and value.__module__.startswith(modules) and name[0].islower()
    }
