"""A whole point near a relaxed one, found with no solve."""

import numpy as np

from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import TINY, Vector, largest

MOST_PROPAGATIONS = 60
USED = 1e-3  # of the largest, from which a variable needs its switch


def rounded(rows: Rows, links: Links, x: Vector, lower: Vector, upper: Vector) -> Vector | None:
    """Integers are fixed a group at a time, the busiest switches first, and the rows say what
    follows. A group that they refuse is halved, and a single variable goes the other way."""
    own, wanted, use = rows.integers, np.round(x), np.zeros(x.size)
    excess = links.excess(x) / (largest(links.excess(x)) + TINY)
    np.maximum.at(use, links.switches, excess + links.states(x) * (excess > USED))
    wanted[links.switches[excess > USED]] = links.ons[excess > USED]
    order, count = own[np.lexsort((np.abs(x - wanted)[own], -use[own]))], own.size
    for _ in range(MOST_PROPAGATIONS):
        if not (left := order[lower[order] < upper[order]]).size:
            return lower[own]
        group, ends = left[:count], (lower.copy(), upper.copy())
        ends[0][group] = ends[1][group] = value = np.clip(wanted, lower, upper)[group]
        if (tight := rows.propagated(*ends)) is not None:
            (lower, upper), count = tight, 2 * group.size
        elif group.size > 1:
            count = group.size // 2
        else:
            lower, upper, k = lower.copy(), upper.copy(), group[0]
            if value[0] == upper[k] or (value[0] > lower[k] and x[k] < value[0]):
                upper[k] = value[0] - 1
            else:
                lower[k] = value[0] + 1
            if (tight := rows.propagated(lower, upper)) is None:
                return None
            lower, upper = tight
    return None
