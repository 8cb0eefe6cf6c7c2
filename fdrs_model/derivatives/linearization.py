"""The derivatives of many instances of a form, each with what there is to say against it."""

from dataclasses import dataclass
from enum import IntFlag, auto
from functools import cached_property
from typing import Any

import numpy as np

from fdrs_model.derivatives.chain import Chain, Link
from fdrs_model.derivatives.conditions import Conditions, systems_of
from fdrs_model.derivatives.couplings import pulled, pushed
from fdrs_model.derivatives.sharpening import LEAST_FACTOR, sharpened
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.linear.arrays import Mask, Matrix, Vector
from fdrs_model.parametric.evaluation import Stacked
from fdrs_model.parametric.form import Form
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.solutions import Solutions
from fdrs_model.parametric.stacks import Values, flattened, lengths, side_by_side, taken

SAME = 1e-4  # derivatives that differ by this share are one
MOST_NUMBERS = 60_000  # in a vector of all the instances that are taken at once, to stay in cache
MOST_FACTORS = 2_000_000  # and in their factors


class Doubt(IntFlag):
    CORNER = auto()
    MANY_SOLUTIONS = auto()
    MANY_DUALS = auto()
    UNCONVERGED = auto()


class Shared:
    """What the derivatives of all instances of a form have in common."""

    def __init__(self, form: Form) -> None:
        self.systems, self.links = systems_of(form), dict[int, list[Link]]()
        rows = sum(part.term.size for part in form.parts)
        sizes = form.size + rows, self.systems.entries + form.entries
        self.most_at_once = min(MOST_NUMBERS / sizes[0], MOST_FACTORS / (1 + sizes[1]))
        if any(isinstance(part.term.function, Custom | Epigraph) for part in form.parts):
            self.most_at_once = 1  # those have no batches

    @staticmethod
    def of(form: Form) -> "Shared":
        if "shared" not in vars(form):
            vars(form)["shared"] = Shared(form)
        return vars(form)["shared"]


def _joined(values: Values, count: int) -> Matrix:
    parts = [flattened(own) for own in values.values()]
    parts += [own.imag for own in parts if np.iscomplexobj(own)]
    return side_by_side([own.real for own in parts], count)


@dataclass(eq=False)
class Linearization:
    """Gradients and changes go by the leaves of the form's own problem."""

    form: Form
    values: Values
    found: Solutions
    side: int = 0

    @cached_property
    def _parts(self) -> tuple[Conditions, Chain]:
        form, shared = self.form, Shared.of(self.form)
        at = Stacked(self.values, len(self.found.x), form.varies)
        numbers = Numbers(form, form.theta(at), LEAST_FACTOR)
        conditions = Conditions(numbers, self.found, shared.systems, self.side)
        if not self.side and (found := sharpened(conditions, self.found, shared.systems)):
            self.found, conditions = found, Conditions(numbers, found, shared.systems)
        return conditions, Chain(form, at, shared.links)

    @cached_property
    def _null(self) -> tuple[Matrix, Matrix]:
        return self._parts[0].null()

    def _solved(self, rhs: Matrix, failing: Doubt) -> tuple[Matrix, Any]:
        z, outside, short = self._parts[0].solve(rhs, lengths(self._null[1]) > 0)
        return z, failing * outside | Doubt.UNCONVERGED * short | Doubt.CORNER * self._parts[
            1
        ].at_corner

    def _is_seen(self, view: Any) -> Mask:
        """Whether the solutions that the system leaves open look different in this view."""
        probe, null = self._null
        if not null.any():
            return np.zeros(len(null), dtype=bool)
        return self._size(view, null) > SAME * self._size(view, probe)

    def _size(self, view: Any, z: Matrix) -> Vector:
        return lengths(_joined(view(z), len(z)))

    def backward(self, gradients: Values, wanted: list[Any]) -> tuple[Values, Any]:
        """For those of the `wanted` parameters that matter, with each instance's doubts."""
        (conditions, chain), count = self._parts, len(self.found.x)

        def view(z: Matrix) -> Values:
            every = chain.pulled(pulled(conditions, z))
            return {leaf: every[leaf] for leaf in wanted if leaf in every}

        rhs = np.zeros(conditions.units.shape)
        force = self.form.pulled(gradients, count)
        rhs[:, : self.form.size] = force * conditions.roots / conditions.level
        z, doubts = self._solved(rhs, Doubt.MANY_SOLUTIONS)
        doubts |= Doubt.MANY_DUALS * self._is_seen(view)
        return self._across(
            view, rhs, z, doubts, lambda own, k: own.backward(taken(gradients, k), wanted)
        )

    def forward(self, changes: Values) -> tuple[Values, Any]:
        conditions, chain = self._parts

        def view(z: Matrix) -> Values:
            return self.form.point(z[:, : self.form.size] * conditions.roots)

        rhs = pushed(conditions, chain.pushed(changes))
        z, doubts = self._solved(rhs, Doubt.MANY_DUALS)
        doubts |= Doubt.MANY_SOLUTIONS * self._is_seen(view)
        return self._across(view, rhs, z, doubts, lambda own, k: own.forward(taken(changes, k)))

    def _across(
        self, view: Any, rhs: Matrix, z: Matrix, doubts: Any, again: Any
    ) -> tuple[Values, Any]:
        """A corner counts only if the result differs between its sides."""
        count, result = len(doubts), view(z)
        doubts |= Doubt.UNCONVERGED * ~np.isfinite(joint := _joined(result, count)).all(axis=1)
        which = np.flatnonzero(self._parts[0].at_corner & (doubts == 0))
        if which.size and not self.side:
            probe = self._null[0]  # its result says what size one would have, were it not zero
            blur = SAME**2 * self._size(view, probe) * lengths(rhs) / lengths(probe)
            for side in (1, -1):
                other = Linearization(self.form, taken(self.values, which), self.found[which], side)
                theirs = _joined(again(other, which)[0], which.size)
                differs = (
                    lengths(theirs - joint[which]) > SAME * lengths(joint[which]) + blur[which]
                )
                doubts[which] |= Doubt.CORNER * differs
        return result, doubts
