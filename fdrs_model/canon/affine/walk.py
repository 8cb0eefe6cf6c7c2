"""The walk that turns expressions into affine functions of x, lowering what is not affine."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.missing import has_missing
from fdrs_model.canon.affine.pieces import Affine, Entries, variable
from fdrs_model.canon.affine.variables import Placement, is_marked, place
from fdrs_model.canon.affine.varying import Varying
from fdrs_model.canon.expressions.constancy import is_constant
from fdrs_model.canon.expressions.constants import BadData, Data, all_finite, require_finite
from fdrs_model.canon.expressions.curvature import Curvature
from fdrs_model.canon.expressions.evaluation import flat, has_nan
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.term import Source
from fdrs_model.linear.arrays import LONG, Indices, Vector, joined
from fdrs_model.linear.deadline import heed
from fdrs_model.linear.memory import require

ROW_BYTES = 32  # of an expression's entry: its row, column, coefficient and offset


@dataclass(eq=False)
class RawTerm:
    """function(argument), before it is batched with its siblings."""

    function: Function
    argument: Affine
    role: str | None = None
    equality: bool = False
    family: Hashable = None  # which terms it is batched with, once that has been worked out
    varying: Varying | None = None  # in a template, what the parameters add to the argument
    weight: Indices | None = None  # and the entry of θ that multiplies each of its groups


@dataclass(eq=False)
class Fragment:
    """What one addend of the objective, one constraint or one attribute was read as."""

    source: Source
    terms: list[RawTerm] = field(default_factory=list)
    linear: list[Entries] = field(default_factory=list)
    constant: float = 0.0
    varying: Varying | None = None  # in a template, what the parameters add to those two
    domains: list[Affine] = field(default_factory=list)  # must be nonnegative for a finite value
    dual: tuple[RawTerm, Callable[[Vector], Any]] | None = None  # whose multiplier, in what form
    columns: range = range(0)  # of the variables that it added
    leaves: list[int] = field(default_factory=list)  # the ids of those that CVXPY's rules made
    passing: list[int] = field(default_factory=list)  # the nodes to forget when it is read again
    choices: list[Any] = field(default_factory=list)  # of its finite sets
    lends: bool = False  # another fragment uses its variables or rows, so it is not read alone
    inexact: bool = False  # it uses a bound on an atom, its own or one that another has lowered


class Known(NamedTuple):
    node: Any  # kept so that its id stays its own
    affine: Affine
    is_bound: bool  # it stands for an atom, and so is valid in one sense only
    owner: Fragment | None = None  # whose added variables or rows it relies on


Formula = Callable[[Data], Affine | None]  # an expression at the parameters' present values


@dataclass(frozen=True)
class Rulebook:
    """What the walk does at each kind of node. The rules call the walk in turn."""

    affine: Callable[["Reader", Any], Affine | None]  # None for an atom that is not affine
    lower: Callable[["Reader", Any], Affine]
    constrain_leaf: Callable[["Reader", Placement], None]
    compile: Callable[["Reader", Any, Affine], Formula | None] = lambda *_: None


class Reader:
    symbolic = False  # parameters are read as columns, and not as numbers

    def __init__(self, data: Data, rules: Rulebook) -> None:
        self.data = data
        self.width = 0
        self.reserved = 0  # the whole width, while a fragment is read into its old columns
        self.declared = 0  # how much of x the user's own variables take
        self.placements: dict[int, Placement] = {}
        self.curvature = Curvature(data)
        self.rules = rules
        self._fixed: dict[int, Known] = {}
        self._seen: dict[int, Any] = {}  # long ones, which are kept from their second use on
        self._varying: dict[int, Known] = {}  # these depend on parameters
        self._bounds_read = 0  # grows whenever a result is only a bound on its expression
        self._added_read = 0  # grows whenever a result relies on added variables or rows
        self.makers: dict[int, Fragment] = {}  # of the variables that lowering has declared
        self._again = False  # the first reading is over
        self._depth = 0
        self._to_compile: dict[int, Any] = {}  # whole affine expressions that hold parameters
        self._formulas: dict[int, tuple[Any, Formula]] = {}
        self._unchecked: tuple[Any, int] | None = None
        self.fragment = Fragment(Source(str))

    def begin(self, source: Source) -> Fragment:
        self.fragment, self._unchecked = Fragment(source), None
        return self.fragment

    def retract(self, fragment: Fragment) -> None:
        """Forget what a fragment added, so that the next can take its place and its columns."""
        for key in fragment.passing:
            self._fixed.pop(key, None)
        for key in fragment.leaves:
            del self.placements[key], self.makers[key]
        self._again, self.reserved = True, self.width
        if fragment.columns:
            self.width = fragment.columns.start

    def expect(self, node: Any, sense: int) -> None:
        """Say what curvature the expression needs. It is checked only if something is lowered."""
        self._unchecked = node, sense

    def check(self) -> None:
        if self._unchecked is not None:
            expected, self._unchecked = self._unchecked, None
            self.curvature.require(*expected)

    def inspect(self, affine: Affine) -> None:
        """Called by a rule whose result depends on the numbers in `affine`."""

    def has_offset(self, affine: Affine) -> bool:
        return bool(np.count_nonzero(affine.offset))

    def forget_parameters(self) -> None:
        self._varying.clear()
        self.curvature.forget_parameters()

    def forget_expressions(self) -> None:
        self._fixed.clear()

    def scratch(self) -> "Reader":
        """A reader with the same data and no variables."""
        return Reader(self.data, self.rules)

    @contextmanager
    def apart(self) -> Iterator[Fragment]:
        """Read into a fragment that is not in the model, and that shares no atom with it."""
        outer = self.fragment, self._fixed, self._varying
        self.fragment, self._fixed, self._varying = Fragment(self.fragment.source), {}, {}
        try:
            yield self.fragment
        finally:
            outer[0].leaves += self.fragment.leaves
            self.makers |= dict.fromkeys(self.fragment.leaves, outer[0])
            self.fragment, self._fixed, self._varying = outer

    def declare(self, leaf: Any) -> Placement:
        placement = self.placements[leaf.id] = place(leaf, self.width)
        self.width += placement.width
        return placement

    def integers(self) -> Indices:
        """The columns that must be whole."""
        own = [p for p in self.placements.values() if is_marked(p.leaf)]
        columns = [p.marked(attribute) for p in own for attribute in ("integer", "boolean")]
        return np.unique(joined(columns)).astype(np.intp)

    def bind(self, node: Any, affine: Affine) -> None:
        self._fixed[id(node)] = Known(node, affine, False)
        self.fragment.passing.append(id(node))

    def affine(self, node: Any) -> Affine:
        """The expression itself if it is affine, and else a variable that bounds it."""
        key, data = id(node), self.data
        if (known := self._fixed.get(key)) is not None:
            return self._recalled(known)
        if (known := self._varying.get(key)) is not None:
            data.parameter_reads += 1
            return self._recalled(known)
        formula = None if data.has_missing or data.has_extended else self._formulas.get(key)
        if formula is not None and (affine := formula[1](data)) is not None:
            data.parameter_reads += 1
            self._varying[key] = Known(node, affine, False)
            return affine
        reads, bounds, added = data.parameter_reads, self._bounds_read, self._added_read
        self._depth += 1
        affine = self._read(node)
        self._depth -= 1
        owner = None if added == self._added_read else self.fragment
        known = Known(node, affine, bounds != self._bounds_read, owner)
        if reads != data.parameter_reads:
            self._varying[key] = known
            if not self._depth and owner is None and affine.pieces:
                self._compile(node, affine)
        elif affine.size < LONG or owner is not None or self._is_worth_keeping(node, affine):
            self._fixed[key] = known
            if owner is not None or self._again:  # rules make new nodes at each reading
                self.fragment.passing.append(key)
        return affine

    def _is_worth_keeping(self, node: Any, affine: Affine) -> bool:
        """Most slices of an image are read once, and would only hold memory."""
        if self._again or not affine.is_even or id(node) in self._seen:
            return True
        self._seen[id(node)] = node
        return False

    def _compile(self, node: Any, affine: Affine) -> None:
        """At the second reading, as most problems are read once."""
        if not self._again:
            if all(isinstance(piece, Entries) for piece in affine.pieces):
                self._to_compile[id(node)] = node
        elif self._to_compile.pop(id(node), None) is not None:
            formula = None if self.data.has_missing else self.rules.compile(self, node, affine)
            if formula is not None:
                self._formulas[id(node)] = node, formula

    def _recalled(self, known: Known) -> Affine:
        if known.owner is not None:
            self._rely_on(known.owner)
        if known.is_bound:
            self._bounds_read += 1
            self.fragment.inexact = True
            self.check()
        return known.affine

    def _rely_on(self, owner: Fragment) -> None:
        self._added_read += 1
        owner.lends |= owner is not self.fragment

    def _read(self, node: Any) -> Affine:
        heed()
        require(ROW_BYTES * prod(node.shape), "One expression of the model")
        if cp.Variable in type(node).__mro__:  # `isinstance` is slow on abstract classes
            if node.id not in self.placements:  # made by lowering
                self.makers[node.id] = self.fragment
                self.fragment.leaves.append(node.id)
                self.rules.constrain_leaf(self, self.declare(node))
            if node.id in self.makers:
                self._rely_on(self.makers[node.id])
            return self.placements[node.id].affine()
        if is_constant(node):
            offset = flat(self.data.value(node))
            self.data.has_missing |= has_nan(offset)
            return Affine((), offset)
        if (affine := self.rules.affine(self, node)) is not None:
            return affine
        return self._lowered(node)

    def _lowered(self, node: Any) -> Affine:
        self._bounds_read += 1
        self._added_read += 1
        self.fragment.inexact = True
        self.check()
        return self.rules.lower(self, node)

    def auxiliary(self, size: int) -> Affine:
        self._added_read += 1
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
        if not all_finite(offset):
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
