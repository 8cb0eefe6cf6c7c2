"""Run the plain iteration, and hold it to every guarantee that applies."""

from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from fdrs_model.theory.algorithm.ranges import Relaxation
from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.algorithm.state import State
from fdrs_model.theory.bounds.checks import Check, Comparison
from fdrs_model.theory.bounds.constants import Constants, Regularity
from fdrs_model.theory.bounds.inequalities import Optimum

FIXED = 1e-13  # a residual this small beside the iterates is a few hundred roundings
SEARCH = 200_000  # iterations spent looking for z* before asking for it


@dataclass(frozen=True, eq=False)
class Audit:
    """The checks of one run, by name."""

    constants: Constants
    checks: dict[str, Check]

    @property
    def failed(self) -> list[str]:
        return [name for name, check in self.checks.items() if not check.holds]

    def __str__(self) -> str:
        lines = [f"{'at the last iterate':<28}{'measured':>11}{'bound':>11}  at every iterate"]
        for name, check in self.checks.items():
            verdict = "holds" if check.holds else f"FAILS, first at {check.violations[0]}"
            lines.append(
                f"{name:<28}{check.measured[-1]:>11.2e}{check.bound[-1]:>11.2e}  {verdict}"
            )
        return "\n".join(lines)


def audit(
    splitting: PlainSplitting,
    iterations: int = 1000,
    *,
    step: float | None = None,
    relaxation: Relaxation = 1.0,
    start: Any = None,
    fixed_point: Any = None,
    lipschitz_f: float | None = None,
) -> Audit:
    """Compare a plain run with its bounds. It keeps every state, so it suits small problems.

    `fixed_point` is a z* for this step; by default the run goes on until it finds one.
    `lipschitz_f` is a Lipschitz constant of f itself, and adds the bounds that need one.
    """
    if not isinstance(iterations, Integral) or iterations < 1:
        raise ValueError(f"iterations must be a positive integer, not {iterations!r}")
    regularity = Regularity.of(splitting)
    if regularity.beta_v == 0:
        raise ValueError("the bounds need β_V: set g.lipschitz")
    states = list(islice(splitting.iterate(step, relaxation, start), iterations))
    if fixed_point is None:
        at = _settled(splitting, states[0], states[-1])
    else:
        at = next(splitting.iterate(states[0].step, start=fixed_point))
    comparison = Comparison(states, Optimum(splitting, regularity, at), lipschitz_f)
    return Audit(comparison.constants, {check.name: check for check in comparison.checks()})


def _settled(splitting: PlainSplitting, first: State, last: State) -> State:
    size = max(np.linalg.norm(first.z), np.linalg.norm(first.residual))
    if np.isfinite(last.z).all():
        for state in islice(splitting.iterate(last.step, start=last.z), SEARCH):
            residual = np.linalg.norm(state.residual)
            if not np.isfinite(residual):
                break
            if residual <= FIXED * max(size, np.linalg.norm(state.z)):
                return state
    raise ValueError(
        "the iteration did not settle, and the bounds need a fixed point: pass fixed_point, or "
        "check that the problem has a solution and that g.lipschitz is right"
    )
