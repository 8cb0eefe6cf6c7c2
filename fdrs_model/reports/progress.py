"""Progress toward the tolerance: a bar in a terminal, and a few plain lines in a log."""

import math
import os
import shutil
from typing import TextIO

from fdrs_model.engine.budget import Check
from fdrs_model.reports.table import duration, encodable

REDRAW = 0.1  # seconds between two bars: faster than anyone reads
QUIET = 2.0  # seconds after which a log gets a line even if no digit was gained
BAR = 20  # cells
HEADER = "iteration  stage           objective   primal     dual      gap      time  method"
TREE_HEADER = "    nodes          best         bound      gap      time"


class Progress:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.is_live = getattr(stream, "isatty", bool)() and os.environ.get("TERM") != "dumb"
        self._last: Check | None = None
        self._shown: Check | None = None
        self._stages: set[str] = set()
        self._best = math.inf

    def say(self, text: str, end: str = "\n") -> None:
        text = encodable(text, getattr(self._stream, "encoding", None))
        print(text, end=end, file=self._stream, flush=True)

    def update(self, check: Check) -> None:
        residuals = (check.primal_residual, check.dual_residual) * (check.bound is None)
        worst = max(check.gap, *residuals, 0.0)
        is_better = check.bound is not None and check.objective != (self._last or check).objective
        news = (
            _digits(worst) > _digits(self._best) or check.method + check.stage not in self._stages
        )
        self._last, self._best = check, min(self._best, worst)
        self._stages.add(check.method + check.stage)
        waited = math.inf if self._shown is None else check.seconds - self._shown.seconds
        if waited >= REDRAW if self.is_live else news or is_better or waited >= QUIET:
            self._show(check)

    def close(self) -> None:
        """Show the last check, and leave the cursor on a new line."""
        if self._last is not None:
            if self._last is not self._shown:
                self._show(self._last)
            self.say("\n" if self.is_live else "")

    def _show(self, check: Check) -> None:
        if self.is_live:
            width = max(shutil.get_terminal_size().columns - 1, BAR)
            self.say("\r" + self._bar(check)[:width].ljust(width), end="")
        else:
            header, line = (HEADER, _line) if check.bound is None else (TREE_HEADER, _tree_line)
            self.say(line(check) if self._shown else f"{header}\n{line(check)}")
        self._shown = check

    def _bar(self, check: Check) -> str:
        """The share is that of the digits between 1 and the tolerance."""
        share = float(self._best <= check.tolerance)
        if 0 < check.tolerance < self._best < 1:
            share = math.log(self._best) / math.log(check.tolerance)
        name = check.stage if check.method == "FDRS" else f"{check.stage}: {check.method}"
        cells = ("█" * int(BAR * share)).ljust(BAR, "·")
        if check.bound is not None:
            return (
                f"{cells} gap {check.gap:.1e}  best {check.objective:.6g}  "
                f"bound {check.bound:.6g}  {check.nodes:,} nodes  {duration(check.seconds)}"
            )
        return (
            f"{cells} {int(100 * share):3}%  {self._best:.0e} of {check.tolerance:.0e}  "
            f"iteration {check.iteration:,} ({name})  {duration(check.seconds)}"
        )


def _digits(residual: float) -> float:
    return math.floor(-math.log10(max(residual, 1e-16))) if residual < math.inf else -math.inf


def _tree_line(check: Check) -> str:
    return (
        f"{check.nodes:>9}{check.objective:>14.6e}{check.bound:>14.6e}{check.gap:>9.1e}"
        f"{duration(check.seconds):>10}"
    )


def _line(check: Check) -> str:
    return (
        f"{check.iteration:>9}  {check.stage:<11}{check.objective:>14.6e}"
        f"{check.primal_residual:>9.1e}{check.dual_residual:>9.1e}{check.gap:>9.1e}"
        f"{duration(check.seconds):>10}  {check.method}"
    )
