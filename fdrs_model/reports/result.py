"""What a solve leaves in `problem.solver_stats.extra_stats`."""

from dataclasses import dataclass
from math import isfinite, isnan
from typing import Any

from fdrs_model.engine.budget import Check
from fdrs_model.reports import plots, runaways
from fdrs_model.reports.splitting import Splitting
from fdrs_model.reports.table import Shown, Table, duration


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """The residuals are relative, and `optimal` means that all three are within `tolerance`.
    With integers, `gap` is that between the objective and `bound`, and must be within `mip_gap`.

    A copy or a pickle keeps the numbers and leaves out the splitting, which holds the model's data.
    """

    status: str
    primal_residual: float
    dual_residual: float
    gap: float
    tolerance: float
    iterations: int  # of all stages
    stage_iterations: dict[str, int]
    seconds: dict[str, float]  # of "reading", "planning", each stage and "other"
    history: list[Check]
    splitting: Splitting | None  # the one used, whatever the problem has been through since
    bound: float | None = None  # with integers: no whole point has a better objective
    nodes: int = 0  # of the search
    ray: dict[Any, Any] | None = None  # if unbounded: the variables that run away, and their rates
    _is_geometric: bool = False  # so the rates are those of logarithms

    def plot(self, ax: Any = None) -> Any:
        """Draw the residuals against the iteration, and return the Matplotlib figure. With
        integers it draws the bound and the best objective against the nodes."""
        if not self.history:
            raise ValueError(f"Nothing to plot: the solve ended ({self.status}) before any check.")
        draw = plots.convergence if self.bound is None else plots.closing
        return draw(self.history, self._headline(), ax)

    def _headline(self) -> str:
        count = f"{self.iterations:,} iteration{'s' * (self.iterations != 1)}"
        if self.bound is not None:
            count = f"{self.nodes:,} node{'s' * (self.nodes != 1)}"
        return f"{self.status} after {count} in {duration(sum(self.seconds.values()))}"

    def _table(self) -> Table:
        whole, counts = sum(self.seconds.values()) or 1.0, self.stage_iterations
        rows = tuple(
            (name, f"{counts[name]:,}" if name in counts else "", duration(t), f"{t / whole:.0%}")
            for name, t in self.seconds.items()
        )
        residuals = (
            f"primal {self.primal_residual:.1e}, dual {self.dual_residual:.1e}, "
            f"gap {self.gap:.1e} (tolerance {self.tolerance:.1e})"
        )
        notes: tuple[tuple[str, str], ...] = () if isnan(self.gap) else (("residuals", residuals),)
        if self.bound is not None and isfinite(self.bound):
            notes = (("bound", f"{self.bound:.8g}, which leaves a gap of {self.gap:.1e}"),)
        if self.status == "infeasible":
            notes = (("why", "print(fm.conflict(problem)) names the constraints that conflict"),)
        if self.ray:
            notes = runaways.notes(self.ray, self._is_geometric)
        header = ("stage", "iterations", "time", "share")
        return Table(self._headline(), header, rows, notes, numeric=(1, 2, 3), wraps=True)

    def __repr__(self) -> str:
        return f"<Result: {self._headline()}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"splitting": None}
