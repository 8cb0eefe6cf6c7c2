"""Which updates the compiled core can make in one pass, and in what form it takes them."""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fdrs_model.core import native
from fdrs_model.engine.merged_prox import MergedProx
from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.groups import SHORT
from fdrs_model.functions.norms import Norm2
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import Huber, Square
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, compact
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.sparse import Sparse

MOST_ENTRIES = 2**31 - 1  # the core counts them in 32 bits

Pass = Callable[..., None]


class Conjugate(NamedTuple):
    """f*(y) = ⟨kink, y⟩ + ½ softness · y² on [lower, upper]. For groups, `upper` is a radius."""

    kink: Vector | float = 0.0
    softness: Vector | float = 0.0
    lower: Vector | float = -np.inf
    upper: Vector | float = np.inf


@singledispatch
def conjugate(function: Function) -> Conjugate | None:
    return None


@conjugate.register
def _(function: Norm2) -> Conjugate | None:
    is_short = function.size <= SHORT
    return Conjugate(lower=-function.weight, upper=function.weight) if is_short else None


@conjugate.register
def _(function: Square) -> Conjugate | None:
    return Conjugate(softness=1 / function.weight) if function.weight.all() else None


@conjugate.register
def _(function: Huber) -> Conjugate | None:
    if not (weight := function.weight).all():
        return None
    return Conjugate(0.0, 1 / weight, weight * function.lower, weight * function.upper)


@conjugate.register
def _(function: PiecewiseLinear) -> Conjugate | None:
    if function.kinks.shape[1] > 1:
        return None
    return Conjugate(function.kinks[:, 0], 0.0, *function.slopes.T)


@conjugate.register
def _(function: Box) -> Conjugate | None:
    below, above = np.isfinite(function.lower), np.isfinite(function.upper)
    if (below & above & ~function.pinned).any():
        return None
    end = np.where(below, function.lower, np.where(above, function.upper, 0.0))
    return Conjugate(end, 0.0, np.where(below, -np.inf, 0.0), np.where(above, np.inf, 0.0))


def has_pass(term: Term) -> bool:
    """By its kind. `dual_pass` also looks at its numbers."""
    fits = (term.map.entries() if isinstance(term.map, Sparse) else term.size) <= MOST_ENTRIES
    return native is not None and fits and type(term.function) in conjugate.registry


def dual_pass(term: Term) -> Pass | None:
    """It takes the relaxation, the penalties, the point ahead, the duals and the pull."""
    if not has_pass(term) or (found := conjugate(term.function)) is None:
        return None
    group = term.function.group
    fields = [compact(np.broadcast_to(own, term.size // group)) for own in found[1:]]
    shift = compact(term.offset - found.kink)
    if isinstance(term.map, Sparse):
        return native.DualPass(term.map.matrix, group, shift, *fields).run
    on_image = native.DualPass(sp.eye_array(term.size, format="csr"), group, shift, *fields)
    return partial(_between_products, term.map, on_image.run)


def _between_products(
    linear: LinearMap,
    run: Pass,
    relaxation: float,
    penalties: Vector,
    ahead: Vector,
    duals: Vector,
    pull: Vector,
) -> None:
    image = np.ascontiguousarray(linear.apply(ahead))
    run(relaxation, penalties, image, duals, np.zeros(duals.size))
    linear.add_adjoint(duals, pull)


def primal_pass(program: Program, prox: MergedProx) -> Pass | None:
    """It takes the relaxation, the steps, x, the pull and an array for the point ahead."""
    if native is None or not all(t.selection and isinstance(t.function, Box) for t in prox.terms):
        return None
    ones = np.ones(program.size)
    ends = [prox.prox(far * ones, ones) for far in (-np.inf, np.inf)]
    fields = [compact(own) for own in (program.linear, program.ridge, program.center, *ends)]
    return partial(_with_fields, fields)


def _with_fields(fields: list[Vector], relaxation: float, steps: Vector, *written: Vector) -> None:
    native.primal_pass(relaxation, steps, *fields, *written)
