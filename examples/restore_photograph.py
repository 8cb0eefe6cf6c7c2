"""Restoring a photograph

A blurred and noisy portrait, sharpened under total variation. The picture is the US Navy's portrait
of Grace Hopper, which ships with Matplotlib. The blur is a plain function of an image.
"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy import ndimage

import fdrs_model as fm


def blur(image):
    return ndimage.gaussian_filter(image, 2.0, mode="wrap")


def model(seen):
    X = cp.Variable(seen.shape, bounds=[0, 1], name="X")
    A = fm.operator(blur, blur, shape=seen.shape)  # a symmetric blur is its own adjoint
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ X - seen) + 1e-3 * cp.tv(X)))


def decibels(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2))


def main(side=256, picture=None):
    with get_sample_data("grace_hopper.jpg") as file:
        truth = plt.imread(file).mean(axis=2)[100 : 100 + side, 140 : 140 + side] / 255
    seen = blur(truth) + 0.01 * np.random.default_rng(0).standard_normal(truth.shape)

    problem = model(seen)
    X = problem.var_dict["X"]
    print(fm.split(problem))

    def report(check):
        print(f"iteration {check.iteration:4}: {decibels(check.value(X), truth):.2f} dB")

    problem.solve(method="fdrs", eps_rel=1e-3, callback=report)

    figure, row = plt.subplots(1, 2, figsize=(7, 3.8), layout="constrained")
    for axes, title, image in zip(row, ("as seen", "restored"), (seen, X.value), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=f"{title}: {decibels(image, truth):.1f} dB", xticks=[], yticks=[])
    figure.savefig(picture) if picture else plt.show()
    return decibels(seen, truth), decibels(X.value, truth)


if __name__ == "__main__":
    main(picture=sys.argv[1] if sys.argv[1:] else None)
