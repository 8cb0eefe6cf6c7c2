"""Newton steps for solutions that are too rough to tell on which side of a corner they lie."""

import numpy as np

from fdrs_model.derivatives.conditions import Conditions
from fdrs_model.derivatives.systems import Systems
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.solutions import Solutions

LEAST_FACTOR = 1e-10  # stands for a weight or a radius of zero, whose derivative is one-sided
EXACT, ROUGH = 1e-10, 1e-6  # the errors that will do near a corner, and anywhere
MOST_STEPS = 6
ASTRAY = 1e4  # times its first error, from which an instance takes no more steps


def sharpened(conditions: Conditions, found: Solutions, systems: Systems) -> Solutions | None:
    """Each instance's best point on the way; None if that is always the first."""
    numbers, first = conditions.numbers, conditions.error
    which = np.flatnonzero(first > np.where(conditions.at_corner, EXACT, ROUGH))
    if not which.size:
        return None
    best, least, now = found[np.arange(first.size)], first.copy(), found[which]
    some = Numbers(numbers.form, numbers.theta[which], LEAST_FACTOR)
    at = conditions if which.size == first.size else Conditions(some, now, systems)
    for _ in range(MOST_STEPS):
        at = Conditions(some, now := at.stepped(now), systems)
        better = at.error < least[which]
        best[which[better]], least[which[better]] = now[better], at.error[better]
        if ((least[which] <= EXACT) | (at.error > ASTRAY * first[which])).all():
            break
    return best if (least < first).any() else None
