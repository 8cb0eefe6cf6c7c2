"""An addend or a constraint, read by the usual rules with symbols in place of its parameters.

The rules take the symbols for variables, so what they make of it is right at any values. A rule
that asks for a parameter's value instead shows in the count of reads, and there is no template.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.pieces import Affine, Entries, Piece
from fdrs_model.canon.affine.symbols import Symbols, Unfit
from fdrs_model.canon.affine.varying import CONSTANT, Varying
from fdrs_model.canon.affine.walk import Fragment, RawTerm, Reader
from fdrs_model.canon.expressions.constants import BadData, all_finite
from fdrs_model.canon.expressions.curvature import NotConvex
from fdrs_model.dsl.markers import RoleError
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.linear.arrays import Indices, joined


@dataclass(frozen=True, eq=False)
class Template:
    fragment: Fragment  # at θ = (1, 0, …), with the rest in its `varying` parts
    factors: Indices  # the entries of θ that it uses


class Compiler(Symbols):
    """One for all parts of a problem, so that they share θ."""

    def __init__(self, reader: Reader) -> None:
        super().__init__(reader, reader.width)
        own = reader.placements.items()
        self.placements = {key: p for key, p in own if key not in reader.makers}
        self._end = 0  # of the columns that the part may add

    def template(self, old: Fragment, read: Callable[[Reader], None]) -> Template | None:
        """None unless it comes out in the form that `old`, its reading with numbers, has."""
        pieces = (piece for term in old.terms for piece in term.argument.pieces)
        if not all(type(piece) is Entries for piece in pieces):
            return None
        reads, old.source.lowered = self.data.parameter_reads, ()
        self.width, self._end = old.columns.start, old.columns.stop
        new, known = self.begin(old.source), len(self.weights)
        try:
            read(self)
            fits = self.data.parameter_reads == reads and self.width == self._end
            if not fits or list(map(_form, new.terms)) != list(map(_form, old.terms)):
                return None
            return self._separated(new, old, known)
        except (Unfit, BadData, NotConvex, RoleError):  # the walk reports these, if they are real
            return None
        finally:
            self.retract(new)
            self._again = False  # the next part may use what this one has read

    def auxiliary(self, size: int) -> Affine:
        if self.width + size > self._end:
            raise Unfit
        return Reader.auxiliary(self, size)

    def _read(self, node: Any) -> Affine:
        """Leaves may be large: each is listed once for all parts."""
        if cp.Variable in type(node).__mro__:
            affine = Reader._read(self, node)
            if self.width > self._end:
                raise Unfit
            return affine
        if cp.Parameter in type(node).__mro__:
            return self.symbol(node)
        return super()._read(node)

    def _lowered(self, node: Any) -> Affine:
        return Reader._lowered(self, node)

    def _separated(self, new: Fragment, old: Fragment, known: int) -> Template:
        """The first `known` weights are other parts'."""
        for domain in new.domains:
            self.inspect(domain)
        for term, before in zip(new.terms, old.terms, strict=True):
            fixed, term.varying = self._apart(term.argument.pieces)
            term.argument, term.family = Affine(fixed, term.argument.offset), before.family
            if isinstance(term.function, QuadForm) and term.varying:  # its entries may not vanish
                raise Unfit
        fixed, varying = self._apart(tuple(new.linear))
        linear = [piece.outermost for piece in fixed]
        if old.linear and not linear:  # reports tell a linear cost by this list
            linear = [old.linear[0].scaled(0.0)]
        fragment = replace(
            new, linear=linear, varying=varying, columns=old.columns, leaves=[], passing=[]
        )
        parts = [varying, *(term.varying for term in new.terms)]
        factors = [part.factors for part in parts if part is not None]
        factors.append(np.array(self.weights[known:], dtype=np.intp))
        return Template(fragment, joined(factors))

    def _apart(self, pieces: tuple[Piece, ...]) -> tuple[tuple[Piece, ...], Varying | None]:
        fixed: list[Piece] = []
        parts = []
        for piece in pieces:
            if not (isinstance(piece, Entries) and all_finite(piece.values)):
                raise Unfit
            varies = piece.columns >= self.stride
            if not (count := np.count_nonzero(varies)):
                fixed.append(piece)
                continue
            cells = piece.row_indices, piece.columns, piece.values
            if count < varies.size:
                fixed.append(Entries(*(own[~varies] for own in cells)))
            parts.append([own[varies] for own in cells])
        if not parts:
            return pieces, None
        rows, symbols, values = (joined(list(own)) for own in zip(*parts, strict=True))
        factors, columns = np.divmod(symbols, self.stride)
        columns[columns == self.stride - 1] = CONSTANT
        return tuple(fixed), Varying(rows, columns, factors, values)


def _form(term: RawTerm) -> Hashable:
    return term.function.family(), term.argument.size, term.role, term.equality
