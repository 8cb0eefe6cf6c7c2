"""The finish on a working set, where a program has far more rows or columns than can matter.

FDRS's point says which are close to a change. The interior steps take those, and begin again with
more for as long as others turn out to move. Every verdict is from the test of the whole program.
"""

from collections.abc import Callable

import numpy as np

from fdrs_model.engine.base import Engine
from fdrs_model.engine.newton_methods import USUAL_STEPS
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.stage import Ending, Finishing
from fdrs_model.linear.arrays import TINY, Mask, Vector
from fdrs_model.linear.prices import price
from fdrs_model.planning.working_sets.inactive import InactiveColumns, InactiveRows

FIRST_SIZE = 1.2  # times the geometric mean of the rows and the columns
ROUGH, LEAST_DOUBT = 1e-2, 0.03  # from a smaller gap, fewer columns are in doubt: by its root
FIRST_SHARE, MOST_SHARE = 0.3, 0.5  # of those that could rest, for the first set and for any
SCATTERED = 0.1  # of a first set is drawn at random, so that its program has a solution
LEAST_GROWTH = 0.25  # of a set, in a round
NEAR = 0.1  # of the typical margin, below which all count as equally close
ROUND_STEPS, ROUND_SETUP = 12, price(calls=2000)
FEWEST_ROUNDS = 2.5  # that must cost less than the whole finish
PATIENCE = 1.5  # times that cost, which all rounds may take

Steps = Callable[[Program, Scaling, Candidate], Finishing | None]  # interior steps from a start
Inactive = InactiveRows | InactiveColumns


def screened(
    engine: Engine, start: Candidate, gap: float, steps: Steps, rival: float
) -> "Screened | None":
    """None unless a few rounds may take less than `rival`. `gap` is the start's, and relative."""
    if rival < FEWEST_ROUNDS * ROUND_SETUP:
        return None
    program = engine.program
    coupled = sum(t.size for t in program.smooth + program.proximal if t.selection is None)
    kind: type[Inactive] = InactiveRows if coupled > program.size else InactiveColumns
    count = kind.count(program)
    doubt = min(max(gap / ROUGH, LEAST_DOUBT), 1.0) if kind is InactiveColumns else 1.0
    size = int(FIRST_SIZE * np.sqrt(doubt * count * min(coupled, program.size)))
    if not 0 < size <= FIRST_SHARE * count:
        return None
    return Screened(kind(program, engine.scaling, start), size, start, steps, rival)


class Screened(Finishing):
    """It gives way once it stops paying. A part with no solution only needs more, so it leaves
    certificates to the whole finish."""

    method = "interior point"

    def __init__(
        self, inactive: Inactive, size: int, start: Candidate, steps: Steps, rival: float
    ) -> None:
        self._inactive, self._start, self._steps, self._rival = inactive, start, steps, rival
        self._left, self._rounds_ahead = PATIENCE * rival, PATIENCE * FEWEST_ROUNDS
        margins, drawn = inactive.margins(start), int(SCATTERED * size)
        self._chosen = _with_least(inactive.essential, margins, size - drawn)
        self._chosen[np.random.default_rng(0).integers(margins.size, size=drawn)] = True
        self._room = np.maximum(margins, 0) + NEAR * np.median(np.abs(margins)) + TINY
        self._stage: Finishing | None = None  # None between rounds
        self._last: Candidate | None = None

    def _begin(self) -> Finishing | None:
        if self._size() > MOST_SHARE * np.count_nonzero(~self._inactive.essential):
            return None
        self._part = part = self._inactive.part(self._start, self._chosen)
        stage = self._steps(part.program, part.scaling, part.start)
        one_round = ROUND_SETUP + ROUND_STEPS * stage.cost() if stage else np.inf
        if self._rounds_ahead * one_round > self._left:
            return None
        self._left, self._rounds_ahead = self._left - ROUND_SETUP, 1.0
        return stage

    def _size(self) -> int:
        return int(np.count_nonzero(self._chosen & ~self._inactive.essential))

    def step(self) -> Ending | None:
        self._stage = stage = self._stage or self._begin()
        if stage is None:
            return Ending.GAVE_WAY
        self._left, self._last = self._left - stage.cost(), None
        ending = stage.advance().ending
        return None if (ending or stage.ready) and self._widened() else ending

    @property
    def ready(self) -> bool:
        return self._stage is not None and self._stage.ready

    def tested(self, error: float, aim: float) -> None:
        if self._stage is not None:
            self._stage.tested(error, aim)

    def cost(self) -> float:
        return self._rival / USUAL_STEPS

    def _widened(self) -> bool:
        """Take in those that move first on the way to the part's point, if any does."""
        margins = self._inactive.margins(self.candidate())
        moved = np.flatnonzero((margins < 0) & ~self._chosen)
        if moved.size:
            count = int(min(2 * moved.size + LEAST_GROWTH * self._size(), self._size()))
            # Those that move first may be near-copies of one row, so some of the others come too.
            spread = moved[:: -(-2 * moved.size // max(count, 1))]
            self._chosen[spread] = True
            self._chosen = _with_least(self._chosen, margins / self._room, count - spread.size)
            self._stage = None
        return bool(moved.size)

    def candidate(self) -> Candidate:
        if self._last is None:
            assert self._stage is not None
            self._last = self._part.whole(self._stage.candidate())
        return self._last


def _with_least(chosen: Mask, scores: Vector, count: int) -> Mask:
    count, more = min(max(count, 0), scores.size - 1), chosen.copy()
    more[np.argpartition(np.where(chosen, np.inf, scores), count)[:count]] = True
    return more
