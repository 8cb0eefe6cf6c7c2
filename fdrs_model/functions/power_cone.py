"""The power cone."""

from dataclasses import dataclass

import numpy as np

from fdrs_model.functions.base import Cone
from fdrs_model.functions.groups import as_columns, flattened
from fdrs_model.functions.roots import CELLS, locate, positive_root, quiet, unsettled
from fdrs_model.linear.arrays import TINY, Mask, Matrix, Vector
from fdrs_model.linear.prices import price

REACH = 112.0  # log-odds beyond this move no entry by more than rounding, even at uneven steps
POLISH_STEPS = 8  # Newton's method needs five from half a cell away; more only chase rounding
VANISHED = 1e-100  # a |z| this far below the rest of its group is zero


@dataclass(frozen=True, eq=False)
class PowerCone(Cone):
    """The groups (w₁, …, wₖ, z) with w ≥ 0 and Π wᵢ^αᵢ ≥ |z|. Its projection takes any steps."""

    alpha: Matrix

    @property
    def group(self) -> int:
        return int(self.alpha.shape[1]) + 1

    @quiet
    def prox(self, v: Vector, step: Vector) -> Vector:
        columns, steps = as_columns(v, self.group), as_columns(step, self.group)
        alpha = as_columns(self.alpha.ravel(), self.group - 1)
        scale = np.abs(columns).max(axis=0)
        w, height = columns[:-1] / scale, np.abs(columns[-1]) / scale
        give = alpha * steps[:-1] / steps[-1]
        # A logarithm of the wrong sign is NaN, which fails its test as it should.
        inside = np.where(alpha > 0, alpha * np.log(w), 0.0).sum(axis=0) >= np.log(height)
        polar = np.where(alpha > 0, alpha * np.log(-w / give), 0.0).sum(axis=0) >= np.log(height)
        projected = np.maximum(columns, 0.0)
        projected[-1] = np.where(inside, columns[-1], 0.0)
        curved = np.flatnonzero((height > VANISHED) & ~(inside | polar))
        if curved.size:
            parts = (part.take(curved, axis=-1) for part in (w, height, alpha, give))
            raised, lowered = _onto_curve(*parts)
            projected[:-1, curved] = raised * scale[curved]
            projected[-1, curved] = lowered * columns[-1, curved]
        return flattened(projected)

    def prox_cost(self, size: int) -> float:
        return price(calls=250, entries=200 * size)


def _onto_curve(w: Matrix, height: Vector, alpha: Matrix, give: Matrix) -> tuple[Matrix, Vector]:
    """The projected w, and the share of |z| that is kept.

    With |z| lowered to r, wᵢ rises to the root of x² − wᵢ x = giveᵢ r (|z| − r). The unknown is
    log(r / (|z| − r)), in which log r − Σ αᵢ log xᵢ increases and is nearly piecewise linear.
    """
    give = give * height * height

    def state(log_odds: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        odds = np.exp(log_odds)
        lost = 1 / (1 + odds)
        kept = odds * lost
        raised = np.maximum(positive_root(w, give * (kept * lost)), TINY)
        gap = -(alpha * np.log(raised / (kept * height))).sum(axis=-2, keepdims=True)
        return gap, raised, kept, lost

    def below(log_odds: Matrix) -> Mask:
        return state(log_odds[:, None])[0][:, 0] < 0

    log_odds = locate(below, REACH, height.size)
    lowest, highest = log_odds - REACH / CELLS, log_odds + REACH / CELLS
    for _ in range(POLISH_STEPS):
        gap, raised, kept, lost = state(log_odds)
        moved = raised - w
        rate = (alpha * (lost * raised + kept * moved) / (raised + moved)).sum(axis=0)
        before, log_odds = log_odds, np.fmin(np.fmax(log_odds - gap[0] / rate, lowest), highest)
        if not unsettled(log_odds - before):
            break
    _, raised, kept, _ = state(log_odds)
    return raised, kept
