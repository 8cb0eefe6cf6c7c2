"""A plain run drawn against its bounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdrs_model.theory.bounds.auditing import Audit

COLUMNS = 3  # as many panels as fit across a page
PANEL = (3.3, 2.5)  # inches
NOISE = 1e-15  # of a quantity's natural size: below this a curve shows only rounding


def plot_bounds(audit: Audit, names: Sequence[str] | None = None) -> Any:
    """A Matplotlib figure with a panel for each named check; by default, for each rate."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: pip install 'fdrs-model[plot]'") from error

    if names is None:
        names = [name for name, check in audit.checks.items() if check.is_rate]
    if not names or not set(names) <= set(audit.checks):
        raise ValueError(f"names must be a list of some of {list(audit.checks)}, not {names!r}")
    columns, rows = min(COLUMNS, len(names)), -(-len(names) // COLUMNS)
    size = (PANEL[0] * columns, PANEL[1] * rows)
    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    for axes, name in zip(grid.flat, names, strict=False):
        check, counts = audit.checks[name], audit.constants.counts
        axes.set(xscale="log", yscale="log", xlabel="k + 1", ylabel=check.quantity)
        axes.set_title(name if check.holds else f"{name}: fails", fontsize="medium")
        for values, style, label in ((check.bound, "k--", "bound"), (check.measured, "C0", "run")):
            visible = values > NOISE * check.unit
            axes.plot(counts, np.where(visible, values, np.nan), style, label=label)
        if not visible.any():
            axes.text(0.04, 0.05, "the run stays ≤ 0", color="C0", transform=axes.transAxes)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    grid[0, 0].legend(frameon=False)
    return figure
