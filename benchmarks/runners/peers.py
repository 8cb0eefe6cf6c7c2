"""Each model beside the quickest general solver that gets it right."""

from dataclasses import dataclass

import cvxpy as cp

from benchmarks.chart import save_chart
from benchmarks.measuring import Run, measure
from benchmarks.model import NOBODY, Model
from benchmarks.options import Options
from benchmarks.registry import Groups
from benchmarks.tables import Table

PEERS = ("CLARABEL", "SCS", "PIQP", "HIGHS", "OSQP")  # SCIP runs only where a model names it
LIMIT = 60.0
COLUMNS = ("FDRS s", "peer", "peer s", "speed-up", "finish steps", "FDRS MB", "peer MB")


@dataclass(frozen=True)
class Race:
    name: str
    ours: Run
    peer: Run

    @property
    def contested(self) -> bool:
        """A model that no peer gets right has no speed-up: peers may fail long before the limit."""
        return self.peer.solver != NOBODY

    @property
    def speedup(self) -> float:
        """A peer that did not finish counts as the time limit; a wrong answer of ours as zero."""
        right = self.ours.agrees(self.peer.value) if self.peer.feasible else self.ours.feasible
        return right * min(self.peer.seconds, LIMIT) / self.ours.seconds


def race(model: Model, options: Options) -> Race:
    name, size, search = model.name, options.size, options.search
    ours = measure(model, "FDRS", size)
    if not search and model.peer in cp.installed_solvers():
        return Race(name, ours, measure(model, model.peer, size, limit=LIMIT))
    best = Run(NOBODY, "unsolved")
    if not search and model.peer == NOBODY:
        return Race(name, ours, best)
    for solver in (solver for solver in PEERS if solver in cp.installed_solvers()):
        run = measure(model, solver, size, limit=min(best.seconds, LIMIT))
        # An interior-point answer stands even against ours, so that a fault of ours shows.
        if run.agrees(ours.value) or (run.feasible and solver == "CLARABEL"):
            best = min(best, run, key=lambda run: run.seconds)
    return Race(name, ours, best)


def _tabulate(name: str, models: list[Model], options: Options) -> list[Race]:
    table, races = Table(f"{name} model", *COLUMNS), []
    for model in models:
        result = race(model, options)
        ours, peer = result.ours, result.peer
        own = ours.finish_steps, f"{ours.megabytes:.0f}"
        if result.contested:
            races.append(result)
            times = ours.seconds, peer.solver, peer.seconds, result.speedup
            table.row(model.name, *times, *own, f"{peer.megabytes:.0f}")
        else:
            seconds = ours.seconds if ours.feasible else "unsolved"
            table.row(model.name, seconds, NOBODY, "", "", *own, "")
    table.geometric_mean("speed-up", [result.speedup for result in races])
    return races


def takes(model: Model) -> bool:
    return "loop" not in model.tags


def run(groups: Groups, options: Options) -> None:
    races = {name: _tabulate(name, models, options) for name, models in groups.items()}
    if options.chart:
        save_chart(races, options.chart)
