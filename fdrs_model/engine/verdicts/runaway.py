"""A stricter test of cones, for a program with no objective.

There nothing prices a violation, and a point that runs far out along a cone makes any violation
look small. So it is held against a size that neither the point nor the origin can change: how
nearly all cones can be at their tips at once, with the equalities met.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from fdrs_model.engine.verdicts.refinement import MOST_PRODUCTS
from fdrs_model.engine.verdicts.scales import NEAR, TRUSTED, Scales
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.functions.base import Cone
from fdrs_model.linear.arrays import EPSILON, joined, norm
from fdrs_model.linear.composite import stack
from fdrs_model.linear.precision import NEGLIGIBLE

FEW_CELLS = 100_000  # for which a dense fit is the quicker


def cone_violation(scales: Scales, trial: Trial) -> float:
    """In scaled units; zero if it is all the rounding of a point near the data. Far out, rounding
    may put a point inside by chance, so there it counts as violation."""
    total, has_cones = 0.0, any(isinstance(t.function, Cone) for t in scales.program.proximal)
    for term, lengths in zip(scales.program.proximal, scales.row_lengths, strict=True):
        if isinstance(term.function, Cone):
            argument = term.argument(trial.point.x)
            total += norm((argument - term.function.prox(argument, lengths**2)) / lengths) ** 2
    level = min(trial.level, NEAR * scales.size)
    hidden = EPSILON * trial.level * (trial.level > TRUSTED * scales.size and has_cones)
    return max(total**0.5 * (total**0.5 > NEGLIGIBLE * level), hidden)


def allowed_violation(scales: Scales, tolerance: float) -> float:
    pairs = zip(scales.program.proximal, scales.row_lengths, strict=True)
    terms, lengths = zip(
        *((t, own) for t, own in pairs if isinstance(t.function, Cone) or t.is_equality),
        strict=True,
    )
    rows, weights, columns = (
        stack([t.map for t in terms]),
        1 / joined(list(lengths)),
        scales.lengths,
    )
    tips = [t.function.prox(np.zeros(t.size), np.ones(t.size)) - t.offset for t in terms]
    target = weights * joined(tips)
    if rows.explicit and rows.shape[0] * rows.shape[1] <= FEW_CELLS:
        matrix = weights[:, None] * rows.to_dense() * columns
        left = target - matrix @ np.linalg.lstsq(matrix, target)[0]
    else:
        operator = LinearOperator(
            rows.shape,
            lambda x: weights * rows.apply(columns * x),
            lambda y: columns * rows.adjoint(weights * y),
            dtype=float,
        )
        left = target - operator @ lsqr(operator, target, 0, 0, 0, 0, MOST_PRODUCTS)[0]
    return tolerance * TRUSTED * norm(left) if norm(left) > NEGLIGIBLE * norm(target) else np.inf
