"""Choosing V's projector by its estimated cost."""

from collections.abc import Callable

import numpy as np

from fdrs_model.linear.deadline import has_time
from fdrs_model.linear.prices import price
from fdrs_model.projectors.banded import NARROW, Banded
from fdrs_model.projectors.base import Cost, Projector, System
from fdrs_model.projectors.bordered import Bordered
from fdrs_model.projectors.dense import Tall, Wide
from fdrs_model.projectors.diagonal import Consensus
from fdrs_model.projectors.disjoint import Disjoint
from fdrs_model.projectors.iterative import MOST_STEPS, ConjugateGradients
from fdrs_model.projectors.mixed import Mixed
from fdrs_model.projectors.sparse import KKT, listed_entries

SMALL = 100  # columns, up to which a dense factor is always quick
SLOW = price(calls=3e5)  # for a factorized route, from which conjugate gradients get a trial
STEP_MARGIN = 3  # for other penalties, and for the iterations that inexact projections add
FEWEST_STEPS = 2  # the second shows that the first was enough
FIRST_SHARE = 0.5  # of the time left, the most that a first projection may be expected to take
USUAL_FACTORS = 6
USUAL_SOLVES = 150


def total(cost: Cost | None) -> float:
    if cost is None:
        return np.inf
    return cost.setup + USUAL_FACTORS * cost.factor + USUAL_SOLVES * cost.solve


def is_in_time(cost: Cost | None) -> bool:
    """Whether a first projection would leave time to iterate before the limit."""
    return cost is not None and has_time((cost.setup + cost.factor + cost.solve) / FIRST_SHARE)


def choosing_cost(system: System) -> float:
    """About what the choice itself takes, which is much only where a sparse factor may win."""
    sparse = price(listed=listed_entries(system))
    return sparse if sparse < min(total(Tall(system).cost()), total(Wide(system).cost())) else 0.0


def tried(
    system: System, count_steps: Callable[[ConjugateGradients], int], rival: float
) -> ConjugateGradients | None:
    """Conjugate gradients, if a trial shows them to take less than `rival`."""
    iterative = ConjugateGradients(system)
    iterative.usual_steps = STEP_MARGIN
    even = int(min(rival / (USUAL_SOLVES * iterative.cost().solve), MOST_STEPS))
    if even < FEWEST_STEPS:
        return None
    iterative.most_steps = min(even + 1, MOST_STEPS)  # the trial ends once it is lost
    iterative.usual_steps = STEP_MARGIN * count_steps(iterative)
    iterative.most_steps = MOST_STEPS
    return iterative if total(iterative.cost()) < rival else None


def _closed_form(system: System) -> Projector | None:
    if (consensus := Consensus(system)).cost() is not None:
        return consensus
    if system.width > SMALL and (disjoint := Disjoint(system)).cost() is not None:
        return disjoint
    return None


def without_factor(system: System) -> Projector:
    return _closed_form(system) or ConjugateGradients(system)


def choose_projector(
    system: System,
    exact: bool = False,
    count_steps: Callable[[ConjugateGradients], int] | None = None,
) -> Projector:
    """The cheapest that applies; if `exact`, one that factorizes wherever any can."""
    if (closed := _closed_form(system)) is not None:
        return closed
    options: list[Projector] = [Tall(system), Wide(system)]
    if min(total(option.cost()) for option in options) > SLOW / 10:
        options.append(Bordered(system))
        if options[-1].cost() is None:
            options.append(Mixed(system))
    # Even the estimates for a sparse factor take time, which a quick dense one need not wait for.
    least = price(calls=3000, listed=listed_entries(system))
    if min(total(option.cost()) for option in options) > least:
        banded = Banded(system)
        options.append(banded)
        if banded.cost() is None or (banded.width > NARROW and not _is_full_band(banded)):
            options.append(KKT(system))
    iterative = ConjugateGradients(system)
    if not (options := [option for option in options if is_in_time(option.cost())]):
        return iterative
    best = min(options, key=lambda option: total(option.cost()))
    if count_steps is not None and total(best.cost()) > SLOW:
        return tried(system, count_steps, total(best.cost())) or best
    return iterative if not exact and total(iterative.cost()) < total(best.cost()) else best


def _is_full_band(banded: Banded) -> bool:
    """Whether the band takes no longer than any sparse factor of these entries would."""
    return total(banded.cost()) < 4 * price(listed=listed_entries(banded.system))
