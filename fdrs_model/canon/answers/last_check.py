"""The last word on a point: the user's own expressions, where ours were only bounds on them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from cvxpy.constraints import Inequality, NonNeg, NonPos

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.pieces import stacked
from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense, objective_at
from fdrs_model.canon.problem import Item, Reading
from fdrs_model.engine.settings import Settings
from fdrs_model.functions.box import Box
from fdrs_model.linear.arrays import TINY, Vector, largest
from fdrs_model.linear.base import LinearMap

SLACK = 3.0  # tolerances: an atom adds up the errors of its rows
REPAIRS = 50
INSIDE = 1e-15  # how far inside a domain, relative to the row, survives another rounding
LONGEST_REPAIR = 1e-4  # relative to x; a domain with no interior cannot be entered


def _is_bound(item: Item) -> bool:
    """Whether it was read as bounds on plain variables, which hold exactly."""
    terms = item.fragment.terms if item.fragment else []
    return not item.source.lowered and all(
        isinstance(t.function, Box) and t.argument.is_plain for t in terms
    )


class Verifier:
    def __init__(
        self, reading: Reading, settings: Settings, bounds: Callable[[], tuple[Vector, Vector]]
    ) -> None:
        self.reading, self.settings, self._bounds = reading, settings, bounds
        self._lowered = any(item.source.lowered for item in reading.addends)
        self._nonlinear = [
            item.node
            for item in reading.constraints
            if not (item.survey.affine or item.remote)
            and isinstance(item.node, Inequality | NonNeg | NonPos)
            and not _is_bound(item)
        ]

    @property
    def needed(self) -> bool:
        return self._lowered or bool(self._nonlinear)

    def error(self, x: Vector, objective: float | None, allowed: float) -> float:
        """The worst error, as a multiple of its tolerance."""
        at = Evaluator(self.reading.point(self.repaired(x)), monotone=True)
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
        if any(item.remote for item in self.reading.addends):
            return None  # even a scalar beside remote data would be spread over all of its rows
        return objective_at(self.reading.problem, at)

    def repaired(self, x: Vector) -> Vector:
        """x moved, by about its error, into the domains that it misses."""
        if self._domains is None:
            return x
        rows, offset = self._domains
        slack = rows.apply(x) + offset
        margin = INSIDE * np.sqrt(rows.squares(x * x) + offset**2)
        if (slack >= margin).all():
            return x
        lengths = np.sqrt(rows.squares(np.ones(x.size))) + TINY
        # Aiming as far inside as the point was outside ends the search in a few steps.
        target = 2 * margin + max(float((-slack / lengths).max()), 0.0) * lengths
        moved, (lower, upper) = x, self._bounds()
        for _ in range(REPAIRS):
            short = np.where(slack < margin, (target - slack) / lengths, 0.0)
            push = rows.adjoint(short / lengths)
            push = push * np.where(push > 0, moved < upper, moved > lower)
            if not push.any():
                break
            moved = np.clip(moved + (short @ short) / (push @ push) * push, lower, upper)
            slack = rows.apply(moved) + offset
        near = largest(moved - x) <= LONGEST_REPAIR * largest(x)
        return moved if near and slack.min() >= 0 else x

    @cached_property
    def _domains(self) -> tuple[LinearMap, Vector] | None:
        """The rows that must be nonnegative."""
        domains = [domain for fragment in self.reading.fragments for domain in fragment.domains]
        if not domains:
            return None
        every = stacked(domains)
        return assemble(every.pieces, every.size, max(self.reading.reader.width, 1)), every.offset
