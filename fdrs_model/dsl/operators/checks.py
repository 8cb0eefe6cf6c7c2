"""Tests of a user's operator. A wrong adjoint would let a wrong point pass every other test."""

import numpy as np

from fdrs_model.linear.arrays import Vector, norm
from fdrs_model.linear.matrix_free import Operator

ERROR = 1e-4  # single-precision operators pass; a wrong transpose is far beyond it
FACTOR_ERROR = 2e-5  # along Ax the roundings average out, so a wrong factor shows sooner
MIX = -0.7, 2.3  # of two probes: a sign for what is rectified, and a growth for what is clipped


def check(linear: Operator, words: tuple[str, str], is_complex: bool) -> None:
    """`words` are what the user calls the product and its adjoint."""
    rng, (height, width) = np.random.default_rng(0), linear.shape
    xs, ys = rng.standard_normal((2, width)), rng.standard_normal((2, height))
    images, backs = [linear.apply(x) for x in xs], [linear.adjoint(y) for y in ys]
    for word, product, probes, results in (
        (words[0], linear.apply, xs, images),
        (words[1], linear.adjoint, ys, backs),
    ):
        allowed = ERROR * sum(map(norm, results))
        if norm(product(np.zeros(probes.shape[1]))) > allowed:
            raise ValueError(
                f"{linear.name} is not linear: its {word} does not map zero to zero. Take the "
                "constant out of the function, and add it to the expression, as in A @ x + c."
            )
        if norm(product(np.dot(MIX, probes)) - np.dot(MIX, results)) > allowed:
            raise ValueError(
                f"{linear.name} is not linear: its {word} of a sum is not the sum of the results. "
                "Remove any clipping, absolute value, normalization or randomness from it."
            )
    # A random probe can miss by chance, so each x meets each y.
    pairs = [
        (float(image @ y), float(x @ back), ERROR * (norm(image) + norm(back)))
        for x, image in zip(xs, images, strict=True)
        for y, back in zip(ys, backs, strict=True)
    ]
    pairs.append(_along_image(linear, xs[0], images[0]))
    if any(abs(left - right) > allowed for left, right, allowed in pairs):
        left, right, _ = max(pairs, key=lambda pair: abs(pair[0] - pair[1]) - pair[2])
        raise ValueError(
            f"The {words[1]} of {linear.name} is not the {'conjugate ' * is_complex}transpose of "
            f"its {words[0]}: ⟨Ax, y⟩ = {left:.6g} but ⟨x, A{'ᴴ' if is_complex else 'ᵀ'}y⟩ = "
            f"{right:.6g}. {_advice(pairs, words[1], is_complex)}"
        )


def _along_image(linear: Operator, x: Vector, image: Vector) -> tuple[float, float, float]:
    length = norm(image)
    back = linear.adjoint(image / (length or 1.0))
    return length, float(x @ back), FACTOR_ERROR * length + ERROR * norm(back) / 2


def _advice(pairs: list[tuple[float, float, float]], word: str, is_complex: bool) -> str:
    factor = pairs[-1][0] / (pairs[-1][1] or np.inf)
    if factor and all(abs(left - factor * right) <= allowed for left, right, allowed in pairs):
        return f"Multiply the {word} by {factor:.6g}."
    conjugates = "that it conjugates every complex factor, " * is_complex
    return (
        f"Check {conjugates}that it takes the steps in reverse order, "
        "and how it treats the borders."
    )
