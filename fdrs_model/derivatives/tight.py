"""Instances of a form, solved so tightly that it shows which bounds and kinks hold."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdrs_model.engine.budget import Budget
from fdrs_model.engine.monitor import OPTIMAL
from fdrs_model.engine.settings import Settings
from fdrs_model.linear.arrays import Vector, joined
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.solutions import Solutions
from fdrs_model.solving.solver import Solver

AIM = 1e-4  # of the tolerances
TIGHTEST = 1e-11  # that rounding usually allows
SPARE_ITERATIONS, PATIENCE = 2000, 3  # for those digits: so many, and this multiple of the rest


def aim(settings: Settings) -> float:
    return float(np.clip(TIGHTEST / settings.tolerance, AIM, 1.0))


def solve_tightly(
    numbers: Numbers,
    settings: Settings,
    found: Solutions,
    goes_on: Callable[[], bool] = lambda: True,
    start: Vector | None = None,
) -> None:
    """By the whole schedule, those instances that have not yet passed."""
    solver, share = None, aim(settings)
    tight = replace(settings, eps_abs=share * settings.eps_abs, eps_rel=share * settings.eps_rel)
    for k in np.flatnonzero(numbers.admitted & ~found.passed).tolist():
        program = numbers.program(k)
        solver = solver or Solver(program)
        if solver.program is not program:
            solver.update(program)
        budget = Budget(settings, observe=lambda *_: not goes_on())
        first = program.at(np.zeros(program.size) if start is None else start)
        usual = solver.solve(first, budget, settings, start is not None, float)
        if usual.reason == "interrupt":
            raise KeyboardInterrupt
        if usual.verdict != OPTIMAL:
            solver = None
            continue
        trial = usual.trial
        if trial.error > share:
            with budget.limited(SPARE_ITERATIONS + PATIENCE * budget.iterations):
                finer = solver.solve(trial.point, budget, tight, True)
            if finer.reason == "interrupt":
                raise KeyboardInterrupt
            if (error := share * finer.trial.error) < trial.error and error <= 1:
                trial = replace(finer.trial, allowed=trial.allowed)
        point, units = trial.point, solver.engines.main.scaling.columns
        arrays = point.x, joined(point.points), joined(point.duals), units
        found[k] = Solutions(*arrays, np.True_, trial.objective, trial.allowed)  # type: ignore[arg-type]
