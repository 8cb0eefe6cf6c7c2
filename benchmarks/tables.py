"""Markdown tables, printed a row at a time."""

from collections.abc import Sequence

import numpy as np


class Table:
    def __init__(self, *columns: str) -> None:
        self.columns = columns
        print("\n| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))

    def row(self, *cells: object) -> None:
        texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
        print("| " + " | ".join(texts) + " |", flush=True)

    def geometric_mean(self, column: str, values: Sequence[float]) -> None:
        if values:
            with np.errstate(divide="ignore"):  # a wrong answer has a speed-up of zero
                mean = f"**{np.exp(np.mean(np.log(values))):.3g}**"
            self.row("**geometric mean**", *(mean * (own == column) for own in self.columns[1:]))
