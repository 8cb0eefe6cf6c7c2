"""Random data that several models share."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist


def sized(size: float, *counts: int) -> list[int]:
    return [max(4, round(count * size)) for count in counts]


def design(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    """Features whose neighbouring columns correlate at 0.6."""
    A = rng.standard_normal((m, n))
    for j in range(1, n):
        A[:, j] = 0.6 * A[:, j - 1] + 0.8 * A[:, j]
    return A


def sparse_truth(rng: np.random.Generator, n: int, share: float) -> np.ndarray:
    truth = np.zeros(n)
    support = rng.choice(n, max(1, round(share * n)), replace=False)
    truth[support] = rng.standard_normal(support.size)
    return truth


def survey_answers(rng: np.random.Generator, rows: int) -> tuple[sp.csr_array, np.ndarray]:
    """One-hot answers to 14 questions (123 columns, some rare) and noisy labels of +1 or -1."""
    levels = [5, 8, 5, 16, 5, 7, 14, 6, 5, 2, 2, 2, 5, 41]
    mood, columns = rng.standard_normal(rows), []
    for first, count in zip(np.cumsum([0, *levels]), levels, strict=False):
        liking = -1.5 * np.log1p(np.arange(count)) + mood[:, None] * rng.standard_normal(count)
        columns.append(first + (liking + rng.gumbel(size=liking.shape)).argmax(axis=1))
    parts = np.ones(14 * rows), np.column_stack(columns).ravel(), 14 * np.arange(rows + 1)
    features = sp.csr_array(parts, (rows, 123))
    scores = features @ (0.7 * rng.standard_normal(123)) + rng.logistic(size=rows)
    return features, np.where(scores > np.quantile(scores, 0.75), 1.0, -1.0)


def gaussian_kernel(rng, count):
    points = design(rng, count, 12)
    return points, np.exp(-cdist(points, points, "sqeuclidean") / 24)


def daily_returns(rng, days, assets):
    market = rng.standard_t(4, (days, 1)) * rng.uniform(0.5, 1.5, assets)
    return 5e-4 + 0.01 * (market + rng.standard_t(4, (days, assets)) * rng.uniform(0.5, 2, assets))


def factor_returns(rng: np.random.Generator, days: int, assets: int) -> np.ndarray:
    """Daily returns in percent, with three factors and heavy tails."""
    common = 0.6 * rng.standard_normal((days, 3)) @ rng.random((3, assets))
    return 0.05 + common + rng.standard_t(5, (days, assets)) * rng.uniform(0.5, 1.5, assets)
