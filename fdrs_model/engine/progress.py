"""What a stage's errors so far say about the rest of its run."""

import math
from bisect import bisect_right

import numpy as np

SLOW = 0.3  # an error that keeps this share over two checks may have no solution to go to
DECADE = 12.0  # iterations in which a run that goes well cuts its error tenfold
UNKNOWN = 10.0  # iterations left, before there is a rate


class Progress:
    def __init__(self) -> None:
        self._counts: list[int] = []
        self._least: list[float] = []  # the least error up to each check
        self._last = np.inf

    def add(self, count: int, error: float) -> None:
        least = self._least[-1] if self._least else np.inf
        self._counts.append(count)
        self._least.append(min(error, least))
        self._last = error

    @property
    def least(self) -> float:
        return self._least[-1]

    def is_slow(self) -> bool:
        return bool(self._least) and not self._last < SLOW * self._least[-3:][0]

    def least_left(self) -> float:
        """Before there is a rate, if the run goes well."""
        return DECADE * math.log10(self.least) if len(self._counts) == 1 else 0.0

    def iterations_left(self, aim: float = 1.0) -> float:
        """Until the error is down to `aim`, by the rate over the later half of the run."""
        count, error = self._counts[-1], self._least[-1]
        half = max(bisect_right(self._counts, count / 2) - 1, 0)
        if self._counts[half] == count:
            return UNKNOWN
        if not error < self._least[half] < np.inf:
            return np.inf
        rate = math.log(self._least[half] / error) / (count - self._counts[half]) if error else 1.0
        return math.log(max(error / aim, 1.0)) / rate + 1 if rate else np.inf
