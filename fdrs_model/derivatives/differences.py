"""Derivatives by solving again nearby, for a problem that has no form. It takes two solves for
each entry of the parameters, and so is the last resort."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.caller import warn
from fdrs_model.derivatives.attributes import allowed_part, is_mirrored
from fdrs_model.derivatives.linearization import Doubt
from fdrs_model.parametric.twins import Twin

MANY = 200  # entries, from which the user is told
REACH = 1e-4  # of the parameter's size
TOLERANCES = {"eps_rel": 1e-10, "eps_abs": 1e-12}
CORNER = 2e-2  # between the two sides' quotients, beside their size
BLUR = 1e-7  # of the solution's size: what a tight solve may be off


class Differences:
    """Points, values and changes are lists, in the order of the twin's leaves."""

    def __init__(self, twin: Twin, values: list[Any], options: dict[str, Any]) -> None:
        self._twin, self._values, self._options = twin, values, options | TOLERANCES
        self.doubts = Doubt(0)
        if (here := self._point(values)) is None:
            raise cp.SolverError(
                "FDRS could not solve this problem tightly enough to differentiate."
            )
        self._here = here

    def _point(self, values: list[Any]) -> Any:
        try:
            self._twin.solve(values, self._options)
        except (ValueError, cp.DCPError, cp.error.DGPError, cp.error.DQCPError):
            return None
        if self._twin.problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        return np.concatenate([np.ravel(own) for own in self._twin.point()])

    def _along(self, changes: list[Any]) -> Any:
        pairs = list(zip(self._values, changes, strict=True))
        rate = max(np.abs(d).max(initial=0) / (_size(v) or 1.0) for v, d in pairs)
        if not rate:
            return 0 * self._here
        steps = REACH / rate, -REACH / rate
        points = [self._point([v + h * d for v, d in pairs]) for h in steps]
        sides = [
            (own - self._here) / h for own, h in zip(points, steps, strict=True) if own is not None
        ]
        if not sides:
            raise cp.SolverError("The problem has no solution nearby, and so no derivative.")
        allowed = CORNER * np.abs(sides).max() + BLUR * _size(self._here) / steps[0]
        if len(sides) == 2 and np.abs(sides[0] - sides[1]).max() <= allowed:
            return np.mean(sides, axis=0)
        self.doubts |= Doubt.CORNER
        return sides[0]

    def forward(self, changes: list[Any]) -> list[Any]:
        leaves = self._twin.variables
        parts = np.split(self._along(changes), np.cumsum([leaf.size for leaf in leaves])[:-1])
        return [own.reshape(leaf.shape) for leaf, own in zip(leaves, parts, strict=True)]

    def backward(self, gradients: list[Any], wanted: list[bool]) -> list[Any]:
        joint = np.concatenate([np.ravel(own) for own in gradients]).conj()
        entries = sum(own.size for own, counts in zip(self._values, wanted, strict=True) if counts)
        if entries > MANY:
            warn(f"FDRS finds this gradient by differences, which takes {2 * entries:,} solves.")
        found = [np.zeros_like(own) for own in self._values]
        for k in np.flatnonzero(wanted):
            for direction in _directions(self._twin.parameters[k]):
                changes = [direction if j == k else np.zeros(v.shape) for j, v in enumerate(found)]
                slope = (joint @ self._along(changes)).real
                found[k] = found[k] + slope * direction / np.vdot(direction, direction).real
        return found


def _size(value: Any) -> float:
    return float(np.abs(value[np.isfinite(value)]).max(initial=0.0))


def _directions(parameter: Any) -> Iterator[Any]:
    """An orthogonal basis of the values that its attributes allow."""
    for cell in np.ndindex(parameter.shape):
        if is_mirrored(parameter) and cell[-2] > cell[-1]:
            continue
        for unit in (1.0, 1j)[: 1 + parameter.is_complex()]:
            direction = np.zeros(parameter.shape, type(unit))
            direction[cell] = unit
            if (direction := allowed_part(parameter, direction)).any():
                yield direction
