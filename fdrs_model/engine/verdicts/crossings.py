"""Whether bounds that cross do so by no more than an answer of our own may be off.

A controller is fed its own last state, which keeps its limits only to the tolerance.
"""

import numpy as np

from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.scales import Scales
from fdrs_model.engine.verdicts.spread import LEAST_EXTENT
from fdrs_model.engine.verdicts.tolerances import Sizes, Tolerances
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.linear.arrays import TINY, Vector
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection

LEEWAY = 3.0  # tolerances, as the number that was fed back adds up the errors of its rows
MOST_SHARED = 30.0  # times a bound's own tolerance, up to which it gets that of the equalities


def allowed_crossing(
    scales: Scales, settings: Settings, trial: Trial, rows: LinearMap, bounds: Vector
) -> Vector:
    """For each of these rows, whose bounds were made to meet at `bounds`."""
    sizes, tolerances = Sizes(scales, trial.point.x, trial.spread), Tolerances(scales, settings)
    firmness = np.zeros(scales.program.size)
    for k, term in enumerate(scales.program.proximal):
        if term.is_equality and term.selection is None:
            firmness += term.map.squares_adjoint(tolerances.of_rows(k, trial.point, sizes) ** -2.0)
    shared = np.sqrt(rows.squares((firmness > 0) / (firmness + TINY)))
    own = settings.eps_rel * np.sqrt(rows.squares(sizes.counted**2))
    # Only a variable is fed back. A row adds up the errors of many, and would get far too much.
    most = MOST_SHARED if isinstance(rows, Selection) else 1.0
    shared = np.where(bounds == 0, shared, np.minimum(shared, most * own))
    floor = tolerances.inherited(sizes) * np.sqrt(rows.squares(scales.scaling.columns))
    leeway = LEEWAY if sizes.extent == np.inf else LEEWAY / LEAST_EXTENT  # a size is many spreads
    return leeway * np.maximum(own, shared) + floor
