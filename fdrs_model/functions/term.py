"""A function of an affine map: the unit that models are made of."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.linear.arrays import LONG, Vector, lean
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection


@dataclass(eq=False)
class Source:
    """One piece of the user's model: an addend of the objective, a constraint or an attribute."""

    describe: Callable[[], str]  # put off, as most solves print nothing
    lowered: tuple[type, ...] = ()  # the kinds of atom in it that were lowered to cones


@dataclass(frozen=True, eq=False)
class Term:
    """function(map @ x + offset)."""

    function: Function
    map: LinearMap
    offset: Vector
    sources: tuple[Source, ...] = ()
    role: str | None = None  # "smooth" or "prox", where the user insists

    def __post_init__(self) -> None:
        if self.offset.size >= LONG:
            self.function.shed()
            object.__setattr__(self, "offset", lean(self.offset))

    @property
    def size(self) -> int:
        return self.map.shape[0]

    @cached_property
    def selection(self) -> Selection | None:
        """The map, if the argument is a plain variable: scaled, shifted or sliced."""
        return self.map if isinstance(self.map, Selection) and self.map.invertible else None

    @cached_property
    def is_equality(self) -> bool:
        return isinstance(self.function, Box) and bool(self.function.pinned.all())

    @cached_property
    def _shifted(self) -> bool:
        return bool(self.offset.any())

    def argument(self, x: Vector) -> Vector:
        image = self.map.apply(x)
        return image + self.offset if self._shifted else image

    def assign(self, x: Vector, argument: Vector) -> None:
        """Change x so that a term on a plain variable has this argument."""
        assert self.selection is not None
        self.selection.assign(x, argument - self.offset if self._shifted else argument)
