"""The constants β and β_V, from what g says about its curvature."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from fdrs_model.functions.interface import Smooth
from fdrs_model.linear.arrays import Vector, norm
from fdrs_model.linear.precision import ROUNDING

Product = Callable[[Vector], Vector]

LANCZOS_STEPS = 300  # even a continuous spectrum's top is then known to about 1e-4
CONVERGED = 1e-11  # of the Ritz residual, which bounds the error in the eigenvalue


def largest_eigenvalue(product: Product, size: int) -> float:
    """The top of a positive semidefinite map's spectrum by Lanczos, erring on the high side."""
    vector = np.random.default_rng(0).standard_normal(size)
    vector, previous = vector / (norm(vector) or 1.0), np.zeros(size)
    diagonal: list[float] = []
    beside: list[float] = []
    for count in range(LANCZOS_STEPS):
        image = product(vector) - (beside[-1] * previous if beside else 0.0)
        diagonal.append(float(image @ vector))
        image = image - diagonal[-1] * vector
        length = norm(image)
        values, vectors = scipy.linalg.eigh_tridiagonal(
            diagonal, beside, select="i", select_range=(count, count)
        )
        top, error = float(values[0]), length * abs(float(vectors[-1, 0]))
        if error <= CONVERGED * abs(top):
            break
        beside.append(length)
        vector, previous = image / length, vector
    return max(top + error, 0.0) * (1 + ROUNDING)


def curvature_product(g: Smooth, size: int) -> Product | None:
    """d ↦ Hd for an H that bounds g's Hessian everywhere, and is the Hessian if g is quadratic."""
    if hasattr(g, "curvature_product"):
        return g.curvature_product
    if not (size and getattr(g, "quadratic", False)):
        return None
    at_zero = np.array(g.gradient(np.zeros(size)), dtype=float)
    reach = max(norm(at_zero), 1.0)  # far enough that a large linear term does not drown Hd
    return lambda d: (g.gradient(reach * d) - at_zero) / reach


def reciprocal(lipschitz: float | None) -> float:
    """β from a Lipschitz constant: infinite for a constant gradient, zero if none is known."""
    if lipschitz is None:
        return 0.0
    return 1 / float(lipschitz) if lipschitz > 0 else np.inf
