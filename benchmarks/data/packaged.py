"""The data sets that ship inside scikit-learn, scikit-image and statsmodels.

The data keep their raw units, and nothing is downloaded. A size below 1 takes a share of them.
"""

from importlib import import_module

import numpy as np


def spread(count: int, size: float) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, max(40, round(count * size)))).astype(int)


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


def doctor_visits(size: float) -> tuple[np.ndarray, np.ndarray]:
    data = table("randhie")
    data = data.iloc[spread(len(data), size)]
    return data.drop(columns="mdvis").to_numpy(float), data["mdvis"].to_numpy(float)
