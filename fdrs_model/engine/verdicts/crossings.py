"""Whether bounds that cross do so by no more than an answer of our own may be off.

A controller is fed its own last state, which keeps its limits only to the tolerance.
"""

import numpy as np

from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.tolerances import VANISHED, Sizes, Tolerances
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.arrays import TINY, Vector, rms
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.precision import ROUNDING

LEEWAY = 3.0  # tolerances, as the number that was fed back adds up the errors of its rows
INHERITED = 30.0  # times a bound's own tolerance, up to which it gets that of the equalities


def allowed_crossing(
    scales: Scales, settings: Settings, trial: Trial, rows: LinearMap, bounds: Vector
) -> Vector:
    """For each of these rows, whose bounds were made to meet at `bounds`."""
    sizes, tolerances = Sizes(scales, trial.point.x, trial.spread), Tolerances(scales, settings)
    firmness = np.zeros(scales.program.size)
    for k, term in enumerate(scales.program.proximal):
        if term.is_equality and term.selection is None:
            firmness += term.map.squares_adjoint(tolerances.of_rows(k, trial.point, sizes) ** -2.0)
    inherited = np.sqrt(rows.squares((firmness > 0) / (firmness + TINY)))
    own = settings.eps_rel * np.sqrt(rows.squares(sizes.counted**2))
    inherited = np.where(bounds == 0, inherited, np.minimum(inherited, INHERITED * own))
    typical = max(rms(sizes.trusted / scales.lengths), VANISHED * scales.size)
    natural = typical * np.sqrt(rows.squares(scales.scaling.columns))
    floor = settings.eps_abs * np.minimum(natural, 1.0) + ROUNDING * natural
    return LEEWAY * np.maximum(own, inherited) + floor
