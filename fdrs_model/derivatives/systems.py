"""The lifted route's linear system, for each of many instances with weights of its own:

(diagonal + forms) x + Bᵀy = rhs        y = weights · (Bx − target)
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.core import native
from fdrs_model.engine.rows import pinned
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.linear.arrays import Matrix, Vector, joined, spans
from fdrs_model.linear.memory import most_entries
from fdrs_model.parametric.form import Form, Part
from fdrs_model.parametric.in_core import with_pattern
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.stacks import side_by_side
from fdrs_model.planning.engine_choice import MOST_DENSE
from fdrs_model.projectors import base
from fdrs_model.projectors.choice import choose_projector

Solve = Callable[[Matrix, Matrix], tuple[Matrix, Matrix]]

MOST_LISTED = 10 * MOST_DENSE  # entries that the core copies
FIRMER, TRIES = 100.0, 6  # for the diagonal of a system that will not factorize


class Systems:
    """What does not depend on the instances. B has the rows of `parts`."""

    def __init__(self, form: Form, parts: list[Part]) -> None:
        self._width, self._parts = form.size, parts
        self._forms = [part for part in form.smooth if isinstance(part.term.function, QuadForm)]
        self._spans = spans([part.term.size for part in parts])
        self._outline = self._in_core() if native is not None and self._is_listed() else None
        self.entries = 0.0 if self._outline is None else self._outline.filled  # of a factor

    def _is_listed(self) -> bool:
        maps = [part.term.map for part in self._parts]
        entries = sum(own.entries() for own in maps) + sum(own.matrix.size for own in self._fixed)
        return all(own.explicit for own in maps) and entries <= MOST_LISTED

    @cached_property
    def _fixed(self) -> list[base.Form]:
        terms: list[Any] = [part.term for part in self._forms]
        return [base.Form(t.function.matrix, t.function.scale, t.map) for t in terms]

    def _in_core(self) -> Any:
        blocks, places, shares, start = [sp.csr_array((0, self._width))], [], [], 0
        for part in self._parts:
            if (cells := part.rows.cells) is None:
                block = sp.csr_array(part.term.map.to_sparse()).sorted_indices()
            else:
                block, share = with_pattern(part)
                block = block.sorted_indices()
                numbered = sp.csr_array(
                    (start + np.arange(block.nnz), *_pattern(block)), block.shape
                )
                places.append(numbered[cells.rows, cells.columns])
                shares.append(share)
            blocks.append(block)
            start += block.nnz
        matrix = sp.vstack(blocks, "csr")
        self._values, self._places, self._shares = matrix.data, joined(places), joined(shares)
        self._lower = [sp.coo_array(sp.tril(own.sparse)) for own in self._fixed]
        rows, columns = (joined([own.coords[k] for own in self._lower]) for k in (0, 1))
        equalities = joined([pinned(part.term) for part in self._parts])
        outline = native.Outline(matrix, equalities, rows, columns, most_entries())
        return outline if outline.fits else None

    def factorized(self, numbers: Numbers, diagonal: Matrix, weights: Matrix) -> Solve:
        if self._outline is None:
            each = [self._one(numbers, k, diagonal[k], weights[k]) for k in range(numbers.count)]

            def solve(rhs: Matrix, target: Matrix) -> tuple[Matrix, Matrix]:
                found = [own(*pair) for own, *pair in zip(each, rhs, target, strict=True)]
                return np.array([x for x, _ in found]), np.array([y for _, y in found])

            return solve
        values, count = self._values[None], numbers.count
        if self._places.size:
            own = [v for part in self._parts if (v := numbers.filled[part].values) is not None]
            values = values.repeat(count, axis=0)
            values[:, self._places] = side_by_side(own, count) + self._shares
        factors = [numbers.filled[part].factors for part in self._forms]
        pairs = zip(self._lower, factors, strict=True)
        bends = [lower.data[None] * (1.0 if own is None else own) for lower, own in pairs]
        curvatures = side_by_side(bends, max(map(len, bends), default=1))
        return native.Systems(self._outline, count, values, curvatures, diagonal, weights).solve

    def _one(self, numbers: Numbers, k: int, diagonal: Vector, weights: Vector) -> Any:
        """A projector takes the rows that couple variables. The others add to the diagonal."""
        forms: list[Any] = [numbers.term(part, k) for part in self._forms]
        maps = [numbers.term(part, k).map for part in self._parts]
        triples = list(zip(self._parts, maps, self._spans, strict=True))
        direct = [(linear, span) for part, linear, span in triples if part.is_selection]
        coupled = [(linear, span) for part, linear, span in triples if not part.is_selection]
        rows = joined([np.arange(span.start, span.stop) for _, span in coupled]).astype(np.intp)
        held = tuple(base.Form(t.function.matrix, t.function.scale, t.map) for t in forms)
        system = base.System(self._width, tuple(own for own, _ in coupled), (), held)
        projector = choose_projector(system, exact=True)
        plain = sum(linear.squares_adjoint(weights[span]) for linear, span in direct)
        for tried in range(TRIES):
            try:
                projector.factorize(FIRMER**tried * diagonal + plain, weights[rows])
                break
            except base.Singular:
                continue

        def solve(rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
            rhs = rhs + sum(own.adjoint(weights[span] * target[span]) for own, span in direct)
            y = np.empty(target.size)
            x, y[rows] = projector.multipliers(rhs, target[rows])
            for linear, span in direct:
                y[span] = weights[span] * (linear.apply(x) - target[span])
            return x, y

        return solve


def _pattern(matrix: sp.csr_array) -> tuple[Any, Any]:
    return matrix.indices, matrix.indptr
