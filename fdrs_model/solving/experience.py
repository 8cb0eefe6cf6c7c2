"""What earlier solves of a problem learned. It changes how long a solve takes, and no verdict."""

from collections import Counter
from dataclasses import dataclass, field

from fdrs_model.engine.stage import Ending
from fdrs_model.planning.working_sets.rounds import Rounds

RETRIAL = 10  # an attempt that keeps failing gets a full trial only this often


@dataclass
class Experience:
    level: float | None = None  # of the lifted route's penalties
    stretch: float = 1.0  # of the forward route's metric
    rounds: Rounds = field(default_factory=Rounds)  # with the last working set
    failures: Counter[str] = field(default_factory=Counter)  # by attempt, since its last verdict

    def note(self, attempt: str, ending: Ending) -> None:
        self.failures[attempt] = 0 if ending is Ending.VERDICT else self.failures[attempt] + 1

    def doubts(self, attempt: str, chances: int = 1) -> bool:
        """Whether it has failed so many times in a row, and is not yet due another trial."""
        return self.failures[attempt] % RETRIAL >= chances
