"""The figures of a solve and of a comparison. Matplotlib is imported only to draw one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fdrs_model.canon.expressions.naming import printable
from fdrs_model.engine.budget import Check
from fdrs_model.reports.table import duration

FLOOR = 1e-16  # where a residual of exactly zero is drawn, as a log scale has no place for it
RESIDUALS = {"primal_residual": "primal", "dual_residual": "dual", "gap": "gap"}
MOST_STAGES = 6  # more changes of stage than this cannot be labelled legibly


@dataclass(frozen=True)
class Bar:
    name: str
    seconds: float | None
    remark: str  # why its answer does not count, if it does not
    ours: bool


def convergence(history: Sequence[Check], title: str, axes: Any) -> Any:
    axes = _axes(axes, 3.6)
    counts, tolerance = [check.iteration for check in history], history[0].tolerance
    curves = np.array([[getattr(check, name) for check in history] for name in RESIDUALS])
    positive = curves[np.isfinite(curves) & (curves > 0)]
    floor = max(FLOOR, positive.min(initial=tolerance) / 10)
    for label, values in zip(RESIDUALS.values(), curves, strict=True):
        shown = np.where(np.isfinite(values) & values.any(), np.maximum(values, floor), np.nan)
        axes.plot(counts, shown, ".-", label=label if values.any() else f"{label} (always zero)")
    axes.axhline(tolerance, color="gray", linestyle=":", label="tolerance")
    changes = [(a.iteration, b.stage) for a, b in pairwise(history) if a.stage != b.stage]
    if 0 < len(changes) <= MOST_STAGES:
        for count, stage in [(0, history[0].stage), *changes]:
            axes.axvline(count, color="lightgray", zorder=0)
            where = {"transform": axes.get_xaxis_transform(), "rotation": 90, "va": "bottom"}
            axes.text(count, 0.02, f"\n {stage}", color="gray", ha="left", **where)
    axes.set(yscale="log", xlabel="iteration", ylabel="relative residual", xlim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_title(title, fontsize="medium")
    axes.legend(frameon=False)
    return axes.figure


def closing(history: Sequence[Check], title: str, axes: Any) -> Any:
    axes, nodes = _axes(axes, 3.6), [max(check.nodes, 1) for check in history]
    for name, label in (("objective", "best whole point"), ("bound", "bound")):
        values = np.array([getattr(check, name) for check in history], dtype=float)
        shown = np.where(np.isfinite(values), values, np.nan)
        axes.plot(nodes, shown, ".-", drawstyle="steps-post", label=label)
    axes.set(xscale="log", xlabel="nodes", ylabel="objective")
    axes.set_title(title, fontsize="medium")
    axes.legend(frameon=False)
    return axes.figure


def times(bars: Sequence[Bar], axes: Any) -> Any:
    axes = _axes(axes, 0.9 + 0.38 * len(bars))
    for row, bar in enumerate(bars):
        color = "lightgray" if bar.remark else "C1" if bar.ours else "C0"
        length = bar.seconds or 0.0
        axes.barh(row, length, color=color)
        label = " " + ", ".join(
            filter(None, [duration(length) * (length > 0), printable(bar.remark)])
        )
        axes.text(length, row, label, va="center", fontsize="small", parse_math=False)
    axes.set_yticks(range(len(bars)), [printable(bar.name) for bar in bars], parse_math=False)
    longest = max(bar.seconds or 0.0 for bar in bars) or 1.0
    axes.set(xlim=(0, 1.45 * longest), ylim=(len(bars) - 0.5, -0.5), xlabel="whole solve, seconds")
    return axes.figure


def _axes(axes: Any, height: float) -> Any:
    if axes is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("Plots need Matplotlib: pip install 'fdrs-model[plot]'") from error
        axes = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    axes.spines[["top", "right"]].set_visible(False)
    return axes
