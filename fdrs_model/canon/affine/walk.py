"""The walk that turns expressions into affine functions of x, lowering what is not affine."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.missing import has_missing
from fdrs_model.canon.affine.pieces import Affine, Entries, variable
from fdrs_model.canon.affine.variables import Placement, place
from fdrs_model.canon.expressions.constants import BadData, Data, require_finite
from fdrs_model.canon.expressions.curvature import Curvature
from fdrs_model.canon.expressions.evaluation import flat
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Source
from fdrs_model.linear.arrays import Vector


@dataclass(eq=False)
class RawTerm:
    """function(argument), before it is batched with its siblings."""

    function: Function
    argument: Affine
    role: str | None = None
    equality: bool = False
    family: Hashable = None  # which terms it is batched with, once that has been worked out


@dataclass(eq=False)
class Fragment:
    """What one addend of the objective, one constraint or one attribute was read as."""

    source: Source
    terms: list[RawTerm] = field(default_factory=list)
    linear: list[Entries] = field(default_factory=list)
    constant: float = 0.0
    domains: list[Affine] = field(default_factory=list)  # must be nonnegative for a finite value
    dual: tuple[RawTerm, Callable[[Vector], Any]] | None = None  # whose multiplier, in what form
    allocates: bool = False  # it added variables or rows that others share: it is not read alone
    inexact: bool = False  # it uses a bound on an atom, its own or one that another has lowered


class Known(NamedTuple):
    node: Any  # kept so that its id stays its own
    affine: Affine
    is_bound: bool  # it stands for an atom, and so is valid in one sense only


@dataclass(frozen=True)
class Rulebook:
    """What the walk does at each kind of node. The rules call the walk in turn."""

    affine: Callable[["Reader", Any], Affine | None]  # None for an atom that is not affine
    lower: Callable[["Reader", Any], Affine]
    constrain_leaf: Callable[["Reader", Placement], None]


class Reader:
    def __init__(self, data: Data, rules: Rulebook) -> None:
        self.data = data
        self.width = 0
        self.declared = 0  # how much of x the user's own variables take
        self.placements: dict[int, Placement] = {}
        self.curvature = Curvature(data)
        self._rules = rules
        self._fixed: dict[int, Known] = {}
        self._varying: dict[int, Known] = {}  # these depend on parameters
        self._bounds_read = 0  # grows whenever a result is only a bound on its expression
        self._unchecked: tuple[Any, int] | None = None
        self.fragment = Fragment(Source(str))

    def begin(self, source: Source) -> Fragment:
        self.fragment, self._unchecked = Fragment(source), None
        return self.fragment

    def expect(self, node: Any, sense: int) -> None:
        """Say what curvature the expression needs. It is checked only if something is lowered."""
        self._unchecked = node, sense

    def check(self) -> None:
        if self._unchecked is not None:
            expected, self._unchecked = self._unchecked, None
            self.curvature.require(*expected)

    def forget_parameters(self) -> None:
        self._varying.clear()
        self.curvature = Curvature(self.data)

    def scratch(self) -> "Reader":
        """A reader with the same data and no variables."""
        return Reader(self.data, self._rules)

    @contextmanager
    def apart(self) -> Iterator[Fragment]:
        """Read into a fragment that is not in the model, and that shares no atom with it."""
        outer = self.fragment, self._fixed, self._varying
        self.fragment, self._fixed, self._varying = Fragment(self.fragment.source), {}, {}
        try:
            yield self.fragment
        finally:
            outer[0].allocates |= self.fragment.allocates
            self.fragment, self._fixed, self._varying = outer

    def declare(self, leaf: Any) -> Placement:
        placement = self.placements[leaf.id] = place(leaf, self.width)
        self.width += placement.width
        return placement

    def bind(self, node: Any, affine: Affine) -> None:
        self._fixed[id(node)] = Known(node, affine, False)

    def affine(self, node: Any) -> Affine:
        """The expression itself if it is affine, and else a variable that bounds it."""
        if (known := self._fixed.get(id(node))) is not None:
            return self._recalled(known)
        if (known := self._varying.get(id(node))) is not None:
            self.data.parameter_reads += 1
            return self._recalled(known)
        reads, bounds = self.data.parameter_reads, self._bounds_read
        affine = self._read(node)
        memory = self._fixed if reads == self.data.parameter_reads else self._varying
        memory[id(node)] = Known(node, affine, bounds != self._bounds_read)
        return affine

    def _recalled(self, known: Known) -> Affine:
        if known.is_bound:
            self._bounds_read += 1
            self.fragment.inexact = True
            self.check()
        return known.affine

    def _read(self, node: Any) -> Affine:
        if isinstance(node, cp.Variable):
            if node.id not in self.placements:  # made by lowering
                self.fragment.allocates = True
                self._rules.constrain_leaf(self, self.declare(node))
            return self.placements[node.id].affine()
        if node.is_constant():
            offset = flat(self.data.value(node))
            self.data.has_missing |= bool(np.isnan(offset).any())
            return Affine((), offset)
        if (affine := self._rules.affine(self, node)) is not None:
            return affine
        self._bounds_read += 1
        self.fragment.allocates = self.fragment.inexact = True
        self.check()
        return self._rules.lower(self, node)

    def auxiliary(self, size: int) -> Affine:
        self.fragment.allocates = True
        self.width += size
        return variable(np.arange(self.width - size, self.width))

    def named(self, affine: Affine) -> Affine:
        """A new variable, held equal to `affine`."""
        name = self.auxiliary(affine.size)
        self.equate(affine - name)
        return name

    def emit(self, function: Function, argument: Affine) -> RawTerm:
        term = RawTerm(function, argument)
        self.refuse_missing(argument)
        if argument.size:
            self.fragment.terms.append(term)
        return term

    def refuse_missing(self, affine: Affine) -> None:
        if self.data.has_missing and (np.isnan(affine.offset).any() or has_missing(affine.pieces)):
            raise BadData("NaN")

    def bound(self, affine: Affine, lower: Vector | float, upper: Vector | float) -> RawTerm:
        """lower ≤ affine ≤ upper. The offset moves into the ends, where a huge one does no harm."""
        offset = affine.offset
        ends = lower - offset, upper - offset
        if not np.isfinite(offset).all():
            return self._bound_with_infinities(affine, lower, upper)
        return self.emit(Box(*ends), Affine(affine.pieces, np.zeros(offset.size)))

    def _bound_with_infinities(self, affine: Affine, lower: Any, upper: Any) -> RawTerm:
        offset = affine.offset
        if np.isnan(offset).any():
            raise BadData("NaN")
        endless = np.isinf(offset)
        never = endless & np.isfinite(np.where(offset > 0, upper, lower))
        # A row that cannot hold becomes 0 ≤ −1, and one that always holds loses its ends.
        box = Box(
            np.where(endless, -np.inf, lower - offset),
            np.where(endless, np.where(never, -1.0, np.inf), upper - offset),
        )
        return self.emit(box, Affine(affine.pieces, np.zeros(offset.size)).scaled(1.0 - never))

    def equate(self, affine: Affine) -> RawTerm:
        require_finite(affine.offset)
        target = -affine.offset
        term = self.emit(Box(target, target), Affine(affine.pieces, np.zeros(target.size)))
        term.equality = True
        return term

    def keep_nonnegative(self, affine: Affine) -> None:
        """An atom's domain: exact on a plain variable, and repaired at the end elsewhere."""
        if affine.is_plain:
            self.bound(affine, 0.0, np.inf)
        elif affine.pieces:
            self.refuse_missing(affine)
            self.fragment.domains.append(affine)
