"""A problem's templates, and the model that they make together with its other fragments."""

from collections.abc import Callable, Hashable

import numpy as np

from fdrs_model.canon.affine.walk import Fragment, Reader
from fdrs_model.canon.batching import Batch, Batcher
from fdrs_model.canon.templates.compiling import Compiler
from fdrs_model.canon.templates.filling import Filling, LinearCost
from fdrs_model.canon.templates.theta import Theta
from fdrs_model.linear.arrays import Indices
from fdrs_model.planning.model import Model

NO_PARAMETERS = np.ones(1)


class Templates:
    def __init__(self) -> None:
        self.batches: list[Batch] = []
        self._batcher = Batcher()
        self._fillings: dict[Hashable, Filling] = {}
        self.clear()

    def clear(self) -> None:
        """The columns are laid out anew. The batches stay, for the maps that they can share."""
        self._made: tuple[Compiler, Theta] | None = None
        self._factors: dict[Fragment, Indices] = {}
        self._new: list[Indices] = []

    def compiled(
        self, reader: Reader, old: Fragment, read: Callable[[Reader], None]
    ) -> Fragment | None:
        """A fragment to stand in the old one's place, whatever values the parameters take."""
        if self._made is None:
            compiler = Compiler(reader)
            self._made = compiler, Theta(compiler)
        if (template := self._made[0].template(old, read)) is None:
            return None
        self._factors[template.fragment] = template.factors
        self._new.append(template.factors)
        return template.fragment

    def refresh(self, changed: set[int]) -> set[Fragment]:
        """Take in new values, and give up the templates that they do not suit."""
        if self._made is None or not self._factors:
            return set()
        theta = self._made[1]
        theta.refresh(changed)
        if self._new:
            theta.follow(np.concatenate(self._new))
            self._new = []
        if (unusable := theta.unusable()) is None:
            return set()
        spoilt = {own for own, factors in self._factors.items() if unusable[factors].any()}
        for fragment in spoilt:
            del self._factors[fragment]
        return spoilt

    def arrange(self, fragments: list[Fragment], width: int) -> None:
        """After any fragment was replaced."""
        before, self._fillings = self._fillings, {}
        for key, batch in self._batcher.batch(fragments, width).items():
            old = before.get(key)
            self._fillings[key] = old if old and old.fixed is batch else Filling(batch, old)
        self._cost = LinearCost(fragments, width)

    def model(self) -> Model:
        theta = NO_PARAMETERS if self._made is None else self._made[1].values
        self.batches = [filling(theta) for filling in self._fillings.values()]
        return Model(*self._cost(theta), tuple([batch.term for batch in self.batches]))
