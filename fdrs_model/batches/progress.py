"""How many instances are done: a bar in a terminal, and a line for each tenth in a log."""

import threading
import time
from typing import TextIO

from fdrs_model.linear.arrays import Mask
from fdrs_model.reports.progress import BAR, REDRAW, Progress
from fdrs_model.reports.table import duration


class Tally:
    def __init__(self, stream: TextIO, done: Mask) -> None:
        self._out, self._done = Progress(stream), done
        self._began, self._shown_at, self._shown = time.perf_counter(), -REDRAW, -1
        self._lock = threading.Lock()

    def update(self, last: bool = False) -> None:
        with self._lock:
            seconds, count, total = (
                time.perf_counter() - self._began,
                self._done.sum(),
                self._done.size,
            )
            is_due = seconds >= self._shown_at + REDRAW
            if not self._out.is_live:
                is_due = 10 * count // total > 10 * self._shown // total
                last = last and count != self._shown
            if is_due or last:
                self._shown_at, self._shown = seconds, count
                cells = ("█" * (BAR * count // total)).ljust(BAR, "·")
                line = f"{cells} {100 * count // total:3}%  {count:,} of {total:,} instances  "
                line += duration(seconds).ljust(8)
                start, end = ("\r", "\n" * last) if self._out.is_live else ("", "\n")
                self._out.say(start + line, end)
