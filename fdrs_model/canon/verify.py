"""The last word on a point: the user's own expressions, where ours were only bounds on them."""

from typing import Any

import numpy as np
from cvxpy.constraints import Inequality, NonNeg, NonPos

from fdrs_model.canon.affine import stacked
from fdrs_model.canon.assembly import assemble
from fdrs_model.canon.reading import Reading
from fdrs_model.canon.values import Evaluator, NoValue, dense
from fdrs_model.engine.settings import Settings
from fdrs_model.linear.arrays import TINY, Vector

SLACK = 3.0  # tolerances: an atom adds up the errors of its rows
REPAIRS = 50
INSIDE = 1e-15  # how far inside a domain, relative to the row, survives another rounding
LONGEST_REPAIR = 1e-4  # relative to x; a domain with no interior cannot be entered


class Verifier:
    def __init__(self, reading: Reading, settings: Settings, lower: Vector, upper: Vector) -> None:
        self.reading, self.settings, self.lower, self.upper = reading, settings, lower, upper
        self._lowered = any(item.source.lowered for item in reading.addends)
        self._nonlinear = [
            item.node
            for item in reading.constraints
            if not item.survey.affine and isinstance(item.node, Inequality | NonNeg | NonPos)
        ]

    @property
    def needed(self) -> bool:
        return self._lowered or bool(self._nonlinear)

    def error(self, x: Vector, objective: float | None, allowed: float) -> float:
        """The worst error, as a multiple of its tolerance."""
        at = Evaluator(self.reading.point(self.repaired(x)))
        errors = [self._violation(at, constraint) for constraint in self._nonlinear]
        if self._lowered and objective is not None and (value := self.objective(at)) is not None:
            errors.append(abs(self.reading.sign * value - objective) / (SLACK * allowed))
        return max(errors, default=0.0)

    def _violation(self, at: Evaluator, constraint: Any) -> float:
        try:
            excess, size = dense(at.value(constraint.expr)), dense(at.magnitude(constraint.expr))
        except (NoValue, np.linalg.LinAlgError):
            return 0.0
        excess = -excess if isinstance(constraint, NonNeg) else excess
        ratios = np.asarray(excess / (SLACK * self.settings.tolerance * (1 + size)))
        # Outside an atom's domain by a rounding error there is no value; its rows were tested.
        return float(ratios[np.isfinite(ratios)].max(initial=0.0))

    def objective(self, at: Evaluator) -> float | None:
        try:
            value = float(dense(at.value(self.reading.problem.objective.expr)).item())
        except (NoValue, np.linalg.LinAlgError):
            return None
        return value if np.isfinite(value) else None

    def repaired(self, x: Vector) -> Vector:
        """x moved, by about its error, into the domains that it misses."""
        domains = [domain for fragment in self.reading.fragments for domain in fragment.domains]
        if not domains:
            return x
        every = stacked(domains)
        rows = assemble(every.pieces, every.size, x.size)
        margin = INSIDE * np.sqrt(rows.squares(x * x) + every.offset**2)
        moved = x
        for _ in range(REPAIRS):
            short = np.maximum(margin - rows.apply(moved) - every.offset, 0.0)
            if not (short > margin / 2).any():
                return moved if np.abs(moved - x).max() <= LONGEST_REPAIR * np.abs(x).max() else x
            push = rows.adjoint(short)
            push *= np.where(push > 0, moved < self.upper, moved > self.lower)
            # Twice the way to the average violated row reflects across it, and so gets inside.
            moved = np.clip(
                moved + 2 * (short @ short) / (push @ push + TINY) * push, self.lower, self.upper
            )
        return x
