"""The last word on a point: the user's own expressions, where ours were only bounds on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from cvxpy.constraints import Inequality, NonNeg, NonPos

from fdrs_model.canon.affine.assembly import assemble
from fdrs_model.canon.affine.pieces import stacked
from fdrs_model.canon.answers.nested_domains import inward
from fdrs_model.canon.expressions.evaluation import Evaluator, NoValue, dense
from fdrs_model.canon.problem import Item, Reading
from fdrs_model.engine.settings import Settings
from fdrs_model.functions.box import Box
from fdrs_model.linear.arrays import Vector, largest
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.precision import ROUNDING

SLACK = 3.0  # tolerances: an atom adds up the errors of its rows
REPAIRS = 50
NESTED_REPAIRS = 8  # these are Newton steps
INSIDE = 1e-15  # how far inside a domain, relative to the row, survives another rounding
LONGEST_REPAIR = 1e-4  # relative to x; a domain with no interior cannot be entered


def _is_bound(item: Item) -> bool:
    """Whether it was read as bounds on plain variables, which hold exactly."""
    return item.fragment is None or (
        not item.fragment.inexact
        and all(isinstance(t.function, Box) and t.argument.is_plain for t in item.fragment.terms)
    )


def _excess(at: Evaluator, constraint: Any) -> Any:
    try:
        value = dense(at.value(constraint.expr))
    except (NoValue, np.linalg.LinAlgError):
        return None
    return -value if isinstance(constraint, NonNeg) else value


@dataclass(frozen=True, eq=False)
class Settled:
    """A point as it will be reported."""

    x: Vector
    at: Evaluator
    defined: bool  # every constraint has a value


class Verifier:
    def __init__(
        self, reading: Reading, settings: Settings, bounds: Callable[[], tuple[Vector, Vector]]
    ) -> None:
        self.reading, self.settings, self._bounds = reading, settings, bounds
        self.lowered = any(item.fragment and item.fragment.inexact for item in reading.addends)
        self._nonlinear = [
            item.node
            for item in reading.constraints
            if not (item.survey.affine or item.remote)
            and isinstance(item.node, Inequality | NonNeg | NonPos)
            and not _is_bound(item)
        ]
        self._last: tuple[Vector, Settled] | None = None

    @property
    def needed(self) -> bool:
        return self.lowered or bool(self._nonlinear)

    def error(self, x: Vector, objective: float | None, allowed: float) -> float:
        """The worst error, as a multiple of its tolerance."""
        at = self.settled(x).at
        errors = [self._violation(at, constraint) for constraint in self._nonlinear]
        if self.lowered and objective is not None and (value := self.objective(at)) is not None:
            errors.append(abs(self.reading.sign * value - objective) / (SLACK * allowed))
        return max(errors, default=0.0)

    def _violation(self, at: Evaluator, constraint: Any) -> float:
        if (excess := _excess(at, constraint)) is None or not (excess > 0).any():
            return 0.0
        size = dense(at.magnitude(constraint.expr))
        ratios = np.asarray(excess / (SLACK * self.settings.tolerance * (1 + size)))
        # More iterations would not bring a value to an entry that has none: `defined` reports it.
        return float(ratios[np.isfinite(ratios)].max(initial=0.0))

    def objective(self, at: Evaluator) -> float | None:
        if any(item.remote for item in self.reading.addends):
            return None  # even a scalar beside remote data would be spread over all of its rows
        return self.reading.objective(at)

    def settled(self, x: Vector) -> Settled:
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x.copy(), self._entered(self.repaired(x))
        return self._last[1]

    def _evaluated(self, x: Vector) -> tuple[Settled, list[Any]]:
        """With the expressions that have no value there."""
        at = Evaluator(self.reading.point(x), monotone=True, masks=self.reading.data.has_missing)
        excesses = [(constraint, _excess(at, constraint)) for constraint in self._nonlinear]
        roots = [c.expr for c, own in excesses if own is not None and not (own < np.inf).all()]
        settled = Settled(x, at, not roots)
        if self.lowered and self.objective(at) is None:
            roots += [i.node for i in self.reading.addends if not i.remote]
        return settled, roots

    def _entered(self, x: Vector) -> Settled:
        """x moved into the domains that limit nonlinear expressions, if they are that near."""
        best, roots = self._evaluated(x)
        moved = best
        for _ in range(NESTED_REPAIRS if roots else 0):
            if (found := inward(roots, moved.at, self.reading.reader.placements, x.size)) is None:
                break
            (push, distance), (lower, upper) = found, self._bounds()
            push = push * np.where(push > 0, moved.x < upper, moved.x > lower)
            if not push @ push > 0:
                break
            # A shorter move than the rounding of an entry would leave it where it is.
            reach = np.maximum(distance / (push @ push) * np.abs(push), ROUNDING * np.abs(moved.x))
            step = self.repaired(np.clip(moved.x + np.sign(push) * reach, lower, upper))
            if not largest(step - x) <= LONGEST_REPAIR * largest(x) + self.settings.eps_abs:
                break
            moved, roots = self._evaluated(step)
            if not roots:
                return moved
            best = moved if moved.defined and not best.defined else best
        return best

    def repaired(self, x: Vector) -> Vector:
        """x moved, by about its error, into the domains that it misses."""
        if self._domains is None:
            return x
        rows, offset = self._domains
        slack = rows.apply(x) + offset
        margin = INSIDE * np.sqrt(rows.squares(x * x) + offset**2)
        if (slack >= margin).all():
            return x
        # Relative moves are the same in any units, and keep zeros; but a zero may have to move.
        for ease in (x * x, np.ones(x.size)):
            moved = self._pushed(x, ease, rows, offset, margin)
            near = largest(moved - x) <= LONGEST_REPAIR * largest(x)
            if near and (rows.apply(moved) + offset).min() >= 0:
                return moved
        return x

    def _pushed(
        self, x: Vector, ease: Vector, rows: LinearMap, offset: Vector, margin: Vector
    ) -> Vector:
        """Projections on the rows that are short, in the metric 1 / ease."""
        slack, lengths = rows.apply(x) + offset, np.sqrt(rows.squares(ease))
        inverse = np.divide(1.0, lengths, out=np.zeros(lengths.size), where=lengths > 0)
        # Aiming as far inside as the point was outside ends the search in a few steps.
        target = 2 * margin + max(float((-slack * inverse).max()), 0.0) * lengths
        lower, upper = self._bounds()
        for _ in range(REPAIRS):
            short = np.where(slack < margin, (target - slack) * inverse, 0.0)
            slope = rows.adjoint(short * inverse)
            push = ease * slope * np.where(slope > 0, x < upper, x > lower)
            if not push @ slope > 0:
                break
            x = np.clip(x + (short @ short) / (push @ slope) * push, lower, upper)
            slack = rows.apply(x) + offset
        return x

    @cached_property
    def _domains(self) -> tuple[LinearMap, Vector] | None:
        """The rows that must be nonnegative."""
        domains = [domain for fragment in self.reading.fragments for domain in fragment.domains]
        if not domains:
            return None
        every = stacked(domains)
        return assemble(every.pieces, every.size, max(self.reading.reader.width, 1)), every.offset
