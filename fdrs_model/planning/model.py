"""A convex model as it was read, and an answer to it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector


@dataclass(frozen=True, eq=False)
class Model:
    """minimize constant + ⟨linear, x⟩ + Σ terms. A constraint is a term whose function is a set."""

    constant: float
    linear: Vector
    terms: tuple[Term, ...]

    @property
    def size(self) -> int:
        return self.linear.size

    @property
    def outline(self) -> object:
        """What new values of the parameters seldom change."""
        kinds = [(type(t.function), type(t.map), t.map.shape) for t in self.terms]
        return kinds, (self.linear != 0).tobytes()


@dataclass(frozen=True, eq=False)
class Answer:
    """A point and the multiplier of each constraint term, or a certificate in their place."""

    x: Vector
    duals: dict[Term, Vector]
    certificate: bool = False  # the duals prove infeasibility, so the objective plays no part
    points: dict[Term, Vector] = field(default_factory=dict)  # where the duals are subgradients
    is_ray: bool = False  # x is a direction, so offsets and finite bounds play no part


Restore = Callable[[Answer], Answer]  # from the answer to a rewritten model, back
