"""The metric of the lifted route, and V's projection in it.

Each proximal term has a copy y = Bx + b, weighted by a penalty ρ. The weight of x bounds g's
Hessian, so the forward step and the projection are one linear solve:

    x_h = argmin over V of ⟨∇g(x), x⁺⟩ + ½‖x⁺ − x‖²_H + ½‖y − z‖²_ρ
"""

import numpy as np

from fdrs_model.engine.balance import Levels
from fdrs_model.engine.program import Program
from fdrs_model.engine.rows import Rows, is_diagonal
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Vector, joined
from fdrs_model.linear.precision import NEGLIGIBLE, POWER_STEPS, Breakdown
from fdrs_model.projectors.base import Projector, Singular

MARGIN = 1.1  # power iteration approaches the largest eigenvalue from below
FIRMER, MOST_DAMPING = 30.0, 1e30  # the growth of the damping while a factor is singular


def stretch(term: Term, diagonal: Vector) -> float:
    """L such that L · diagonal bounds the term's Hessian."""
    if is_diagonal(term):
        return 1.0
    roots = np.sqrt(np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0))
    vector, length = np.random.default_rng(0).random(diagonal.size) - 0.4, 1.0
    function = term.function
    weights = None if isinstance(function, QuadForm) else function.curvature()
    for _ in range(POWER_STEPS):
        image = term.map.apply(roots * vector / (np.linalg.norm(vector) + TINY))
        vector = roots * term.map.adjoint(
            function.gradient(image) if weights is None else weights * image
        )
        length = float(np.linalg.norm(vector))
    return MARGIN * length


class Metric:
    """What survives a change of the parameters that are not in any matrix."""

    def __init__(
        self,
        program: Program,
        scaling: Scaling,
        in_metric: tuple[bool, ...],
        projector: Projector,
    ) -> None:
        self.scaling, self.in_metric, self.projector = scaling, in_metric, projector
        self.stretches = [
            0.0 if inside else stretch(term, diagonal)
            for term, diagonal, inside in zip(
                program.smooth, scaling.curvatures, in_metric, strict=True
            )
        ]
        self.boosts = [1.0] * len(in_metric)  # of a curvature that is a penalty, and so is balanced
        self.levels: Levels | None = None  # those of the present factorization
        self.penalties = np.zeros(0)
        self.damping = 1.0  # grows if a factorization fails
        self.anchor: Vector | None = None  # the weight of x's own last value, if it is carried

    def factorize(self, program: Program, rows: Rows, levels: Levels) -> None:
        scaling, projector = self.scaling, self.projector
        self.levels, penalties = None, joined(scaling.rows) * levels.of(rows.pinned)
        diagonal = program.ridge + rows.direct.squares_adjoint(penalties[: rows.split])
        weights, bound = [penalties[rows.split :]], np.zeros(program.size)
        for k, term in enumerate(program.smooth):
            if not self.in_metric[k]:
                bound += self.boosts[k] * self.stretches[k] * scaling.curvatures[k]
            elif is_diagonal(term):
                diagonal = diagonal + self.boosts[k] * scaling.curvatures[k]
            elif not isinstance(term.function, QuadForm):
                weights.append(self.boosts[k] * term.function.curvature())
        exact = projector.exact and all(self.in_metric) and not projector.system.forms
        needed = not (
            exact and diagonal.all() and all(t.function.quadratic for t in program.smooth)
        )
        while True:
            self.anchor = None
            if needed or self.damping > 1:
                damping = (
                    projector.damping ** (1.0 if rows.size else 1.5)
                    * levels.level
                    / scaling.columns
                    + NEGLIGIBLE * scaling.coupled_curvature
                )
                self.anchor = bound + self.damping * damping
            try:
                projector.factorize(
                    diagonal if self.anchor is None else diagonal + self.anchor, joined(weights)
                )
                break
            except Singular:
                self.damping *= FIRMER
                if self.damping > MOST_DAMPING:
                    raise Breakdown from None
        self.levels, self.penalties = levels, penalties
