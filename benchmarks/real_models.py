"""Models on the data sets that ship inside scikit-learn, scikit-image and statsmodels.

The data keep their raw units, and nothing is downloaded. A size below 1 takes a share of them.
"""

from importlib import import_module

import cvxpy as cp
import numpy as np


def learning(name: str, size: float, **options) -> tuple[np.ndarray, np.ndarray]:
    X, y = getattr(import_module("sklearn.datasets"), f"load_{name}")(return_X_y=True, **options)
    rows = spread(len(y), size)
    return X[rows], y[rows]


def table(name: str):
    return import_module(f"statsmodels.datasets.{name}").load_pandas().data


def picture(name: str, side: int, size: float) -> np.ndarray:
    """The middle of a grey picture, from 0 to 255."""
    image, half = getattr(import_module("skimage.data"), name)(), max(3, round(side * size / 2))
    row, column = (length // 2 for length in image.shape)
    return image[row - half : row + half, column - half : column + half].astype(float)


def spread(count: int, size: float) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, max(40, round(count * size)))).astype(int)


def doctor_visits(size: float) -> tuple[np.ndarray, np.ndarray]:
    data = table("randhie")
    data = data.iloc[spread(len(data), size)]
    return data.drop(columns="mdvis").to_numpy(float), data["mdvis"].to_numpy(float)


def diabetes_lasso(rng, size):
    """With every product of two measurements."""
    X, y = learning("diabetes", size, scaled=False)
    i, j = np.triu_indices(X.shape[1])
    X = np.column_stack([X, X[:, i] * X[:, j]])
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    penalty = cp.norm1(cp.multiply(X.std(axis=0), w))
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ w + b - y) / (2 * y.size) + 0.5 * penalty))


def tumour_logistic(rng, size):
    X, y = learning("breast_cancer", size)
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(2 * y - 1, X @ w + b)))
    return cp.Problem(cp.Minimize(loss + cp.norm1(w)))


def digits_svm(rng, size):
    X, y = learning("digits", size)
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    loss = cp.sum(cp.pos(1 - cp.multiply(2 * (y % 2) - 1, X @ w + b)))
    return cp.Problem(cp.Minimize(loss + 0.5 * cp.sum_squares(w)))


def digits_multinomial(rng, size):
    X, y = learning("digits", size / 2)
    W = cp.Variable((X.shape[1], 10))
    loss = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(np.eye(10)[y], X @ W))
    return cp.Problem(cp.Minimize(loss + 10 * cp.sum_squares(W)))


def visits_poisson(rng, size):
    X, y = doctor_visits(size / 4)
    rate = X @ cp.Variable(X.shape[1]) + cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(cp.exp(rate)) - y @ rate))


def visits_quantile(rng, size):
    X, y = doctor_visits(size)
    miss = y - X @ cp.Variable(X.shape[1]) - cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.9 * miss, -0.1 * miss))))


def affairs_huber(rng, size):
    data = table("fair")
    data = data.iloc[spread(len(data), size)]
    X, y = data.drop(columns="affairs").to_numpy(float), data["affairs"].to_numpy(float)
    miss = X @ cp.Variable(X.shape[1]) + cp.Variable() - y
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(miss, 1))))


def co2_trend(rng, size):
    """Weekly readings with gaps, as a trend with few bends plus a yearly cycle."""
    y = table("co2")["co2"].to_numpy()
    y = y[: max(120, round(y.size * size))]
    seen, trend, cycle = np.flatnonzero(np.isfinite(y)), cp.Variable(y.size), cp.Variable(y.size)
    cost = cp.sum_squares(trend[seen] + cycle[seen] - y[seen]) + 50 * cp.norm1(cp.diff(trend, 2))
    cost += 10 * cp.sum_squares(cycle[52:] - cycle[:-52])
    return cp.Problem(cp.Minimize(cost), [cp.sum(cycle[:52]) == 0])


def sea_temperature_smoothing(rng, size):
    y = table("elnino").drop(columns="YEAR").to_numpy().ravel()
    x = cp.Variable(max(24, round(y.size * size)))
    misfit = cp.sum(cp.huber(x - y[: x.size], 0.5))
    return cp.Problem(cp.Minimize(misfit + 5 * cp.sum_squares(cp.diff(x, 2)) + cp.tv(x)))


def pixel_covariance(rng, size):
    """A sparse inverse covariance of the digits' most varied pixels."""
    X, _ = learning("digits", 1.0)
    S = np.cov(X[:, np.argsort(-X.std(axis=0))[: max(4, round(40 * size))]].T)
    K = cp.Variable(S.shape, symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(S @ K) - cp.log_det(K) + cp.sum(cp.abs(K))))


def fertility_tracking(rng, size):
    """A capped, long-only mix of countries that tracks one country's rate: synthetic control."""
    rates = table("fertility").set_index("Country Code").loc[:, "1960":"2011"].dropna()
    target, others = rates.loc["ESP"].to_numpy(), rates.drop(index="ESP").to_numpy().T
    others = others[:, spread(others.shape[1], size)]
    w = cp.Variable(others.shape[1], nonneg=True)
    cost = cp.sum_squares(others @ w - target) + cp.norm_inf(others @ w - target)
    return cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w <= 0.1])


def camera_denoising(rng, size):
    image = picture("camera", 128, size)
    noisy, U = image + 20 * rng.standard_normal(image.shape), cp.Variable(image.shape)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(U - noisy) + 15 * cp.tv(U)))


def text_inpainting(rng, size):
    image = picture("text", 96, size)
    known, U = rng.random(image.shape) < 0.4, cp.Variable(image.shape)
    return cp.Problem(cp.Minimize(cp.tv(U)), [U[known] == image[known]])


def digits_transport(rng, size):
    """The cheapest way to turn the threes into the eights."""
    X, y = learning("digits", 1.0)
    threes, eights = (X[y == digit][spread((y == digit).sum(), size)] for digit in (3, 8))
    cost = ((threes[:, None] - eights) ** 2).sum(axis=2)
    plan = cp.Variable(cost.shape, nonneg=True)
    limits = [cp.sum(plan, axis=1) == 1, cp.sum(plan, axis=0) == len(threes) / len(eights)]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, plan))), limits)


REAL = [
    diabetes_lasso,
    tumour_logistic,
    digits_svm,
    digits_multinomial,
    visits_poisson,
    visits_quantile,
    affairs_huber,
    co2_trend,
    sea_temperature_smoothing,
    pixel_covariance,
    fertility_tracking,
    camera_denoising,
    text_inpainting,
    digits_transport,
]
