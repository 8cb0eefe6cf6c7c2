"""The many solves of one search, counted together and held to its limits."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdrs_model.engine.budget import Budget, Stop
from fdrs_model.engine.program import Candidate
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.trial import Trial
from fdrs_model.solving.solver import Finding, Solver

SHARE = 0.1  # of `mip_gap`, which the error of one solve may take
TIGHTEST = 1e-8  # relative tolerance that a small `mip_gap` asks of a solve
NODE_ITERATIONS = 3000  # after which branching is a better use of the time


class Effort:
    """`max_iters` holds for each solve, and `time_limit` for all of them."""

    def __init__(self, budget: Budget) -> None:
        self.budget, given = budget, budget.settings
        eps_rel = min(given.eps_rel, max(SHARE * given.mip_gap, TIGHTEST))
        self.settings = replace(given, eps_rel=eps_rel, callback=None, verbose=False)
        most = min(given.max_iters, NODE_ITERATIONS)
        self.for_nodes = replace(self.settings, max_iters=most)

    def solve(
        self,
        solver: Solver,
        start: Candidate,
        settings: Settings,
        warm: bool = False,
        confirm: Callable[[Trial], float] | None = None,
        is_kept: bool = False,
        cutoff: float = np.inf,
    ) -> Finding:
        """A point that `is_kept` gets the extra digits that a continuous solve would."""
        whole, own = self.budget, Budget(settings, self.budget.started)
        found = solver.solve(
            start, own, settings, warm, float if is_kept else None, confirm, cutoff
        )
        whole.absorb(own)
        if found.reason in ("interrupt", "time_limit"):
            raise Stop(found.reason)
        return found

    def heed(self) -> None:
        limit = self.settings.time_limit
        if limit is not None and time.perf_counter() - self.budget.started > limit:
            raise Stop("time_limit")
