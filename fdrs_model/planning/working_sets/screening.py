"""The finish on a working set, where a program has far more rows or columns than can matter.

FDRS's point says which are close to a change. The interior steps take those, and begin again with
more for as long as others turn out to move. Every verdict is from the test of the whole program.
"""

from collections.abc import Callable

import numpy as np

from fdrs_model.engine.finish.interior_stage import InteriorStage
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.units import Units
from fdrs_model.linear.arrays import TINY, Mask, Vector
from fdrs_model.linear.prices import price
from fdrs_model.planning.working_sets.resting import RestingColumns, RestingRows

FIRST_SIZE = 1.2  # times the geometric mean of the rows and the columns
FIRST_SHARE, MOST_SHARE = 0.3, 0.5  # of those that could rest, for the first set and for any
SCATTERED = 0.1  # of a first set is drawn at random, so that its program has a solution
LEAST_GROWTH = 0.25  # of a set, in a round
NEAR = 0.1  # of the typical margin, below which all count as equally close
ROUND_STEPS, ROUND_SETUP = 12, price(calls=2000)
FEWEST_ROUNDS = 2.5  # that must cost less than the whole finish
PATIENCE = 1.5  # times that cost, which all rounds may take

# Interior steps on a program from a start, with the cost of one.
Steps = Callable[[Program, Units, Candidate], tuple[InteriorStage, float] | None]
Resting = RestingRows | RestingColumns


def screened(
    program: Program, units: Units, start: Candidate, steps: Steps, rival: float
) -> "Screened | None":
    """None unless a few rounds may take less than `rival`."""
    if rival < FEWEST_ROUNDS * ROUND_SETUP:
        return None
    coupled = sum(t.size for t in program.smooth + program.proximal if t.selection is None)
    kind: type[Resting] = RestingRows if coupled > program.size else RestingColumns
    count = kind.count(program)
    size = int(FIRST_SIZE * np.sqrt(count * min(coupled, program.size)))
    if not 0 < size <= FIRST_SHARE * count:
        return None
    return Screened(kind(program, units, start), size, start, steps, rival)


class Screened:
    """It raises FloatingPointError, as steps do that get no further, once it stops paying."""

    name, settled = "polish", True

    def __init__(
        self, resting: Resting, size: int, start: Candidate, steps: Steps, rival: float
    ) -> None:
        self._resting, self._start, self._steps = resting, start, steps
        self._left, self._rounds_ahead = PATIENCE * rival, PATIENCE * FEWEST_ROUNDS
        margins, drawn = resting.margins(start), int(SCATTERED * size)
        self._chosen = _with_least(resting.essential, margins, size - drawn)
        self._chosen[np.random.default_rng(0).integers(margins.size, size=drawn)] = True
        self._room = np.maximum(margins, 0) + NEAR * np.median(np.abs(margins)) + TINY
        self._stage: InteriorStage | None = None  # None between rounds
        self._last: Candidate | None = None

    def _begin(self) -> InteriorStage:
        if self._size() > MOST_SHARE * np.count_nonzero(~self._resting.essential):
            raise FloatingPointError
        self._part = part = self._resting.part(self._start, self._chosen)
        if (found := self._steps(part.program, part.units, part.start)) is None:
            raise FloatingPointError
        stage, self._step_cost = found
        if self._rounds_ahead * (ROUND_SETUP + ROUND_STEPS * self._step_cost) > self._left:
            raise FloatingPointError
        self._left, self._rounds_ahead = self._left - ROUND_SETUP, 1.0
        return stage

    def _size(self) -> int:
        return int(np.count_nonzero(self._chosen & ~self._resting.essential))

    def advance(self) -> None:
        self._stage = stage = self._stage or self._begin()
        self._left -= self._step_cost
        self._last = None
        try:
            stage.advance()
        except FloatingPointError:
            if not self._widened():
                raise
        else:
            if stage.ready:
                self._widened()

    @property
    def ready(self) -> bool:
        return self._stage is not None and self._stage.ready

    def expects(self, error: float) -> bool:
        return self._stage is not None and self._stage.expects(error)

    def tested(self, error: float) -> None:
        if self._stage is not None:
            self._stage.tested(error)

    def _widened(self) -> bool:
        """Take in those that move first on the way to the part's point, if any does."""
        margins = self._resting.margins(self.candidate())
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

    def drift(self) -> None:
        """A part with no solution only needs more, and the whole finish looks for certificates."""


def _with_least(chosen: Mask, scores: Vector, count: int) -> Mask:
    count, more = min(max(count, 0), scores.size - 1), chosen.copy()
    more[np.argpartition(np.where(chosen, np.inf, scores), count)[:count]] = True
    return more
