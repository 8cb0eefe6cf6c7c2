"""Matrix-free deblurring

A field of stars, recovered through a blur that exists only as a pair of FFTs. Formed, its matrix
would have 4 billion entries, so a built-in solver cannot start.
"""

import sys

import cvxpy as cp
import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator

import fdrs_model as fm


def model(blur, seen):
    x = cp.Variable(seen.size, nonneg=True, name="x")
    misfit = cp.sum_squares(fm.operator(blur) @ x - seen.ravel())
    return cp.Problem(cp.Minimize(misfit + 2e-3 * cp.norm1(x)))


def gaussian_blur(side, width):
    response = ndimage.fourier_gaussian(np.ones((side, side // 2 + 1)), width, n=side)

    def apply(x):
        return fft.irfft2(response * fft.rfft2(x.reshape(side, side)), (side, side)).ravel()

    return LinearOperator((side**2, side**2), matvec=apply, rmatvec=apply, dtype=float)


def main(size=256, picture=None):
    rng = np.random.default_rng(0)
    stars = (rng.random((size, size)) < 0.015) * rng.uniform(0.3, 1, (size, size))
    blur = gaussian_blur(size, 1.5)
    seen = (blur @ stars.ravel()).reshape(size, size) + 2e-3 * rng.standard_normal((size, size))

    problem = model(blur, seen)
    print(fm.compare(problem, ["SCS"], time_limit=30))
    problem.solve(method="fdrs")
    if picture:
        found = problem.var_dict["x"].value.reshape(size, size)
        draw({"the stars": stars, "as seen": seen, "recovered": found}).savefig(picture)
    return problem


def draw(images):
    import matplotlib.pyplot as plt

    figure, row = plt.subplots(1, 3, figsize=(7.5, 2.8), layout="constrained")
    for axes, (title, image) in zip(row, images.items(), strict=True):
        axes.imshow(image[:56, :56], cmap="magma", vmin=0)
        axes.set(title=f"{title} (a corner)", xticks=[], yticks=[])
    return figure


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
