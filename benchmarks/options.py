"""What the command line tells the runners."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    size: float = 1.0  # of the measured size, or of the length of a small loop
    search: bool = False  # try every peer, not only the quickest known
    chart: str | None = None  # where to save the speed-ups as a picture
