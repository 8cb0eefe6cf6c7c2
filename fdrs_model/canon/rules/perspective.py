"""s · f(x / s): the cones that bound f, with each constant in them multiplied by s."""

from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.canon.affine.pieces import Affine, side_by_side
from fdrs_model.canon.affine.walk import RawTerm, Reader
from fdrs_model.canon.expressions.naming import describe
from fdrs_model.canon.rules.constraints import constrain_leaf
from fdrs_model.functions.base import Cone
from fdrs_model.functions.box import Box
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone


def perspective(reader: Reader, node: Any) -> Affine:
    scale = reader.affine(node.args[0])
    with reader.apart() as inner:
        bound = reader.affine(node.f)
        for leaf in node.args[1:]:  # bounds are part of f's domain; cones need no scaling
            if leaf.attributes["bounds"]:
                reader.affine(leaf)
                constrain_leaf(reader, reader.placements[leaf.id])
    for term in inner.terms:
        if isinstance(term.function, Box):
            _box(reader, term, scale)
        elif isinstance(term.function, Paraboloid):
            _paraboloid(reader, term, scale)
        elif isinstance(term.function, Cone):
            reader.emit(term.function, _homogeneous(term.argument, scale))
        else:
            raise cp.SolverError(f"FDRS cannot take the perspective of {describe(node.f)}.")
    reader.fragment.domains += [_homogeneous(domain, scale) for domain in inner.domains]
    return _homogeneous(bound, scale)


def _homogeneous(affine: Affine, scale: Affine) -> Affine:
    linear = Affine(affine.pieces, np.zeros(affine.size))
    if not affine.offset.any():
        return linear
    return linear + scale.take(np.zeros(affine.size, dtype=np.intp)).scaled(affine.offset)


def _box(reader: Reader, term: RawTerm, scale: Affine) -> None:
    box: Any = term.function
    if term.equality:
        reader.equate(_homogeneous(term.argument.shifted(-box.lower), scale))
        return
    for end, limits in ((box.lower, (0.0, np.inf)), (box.upper, (-np.inf, 0.0))):
        rows = np.flatnonzero(np.isfinite(end))
        reader.bound(_homogeneous(term.argument.take(rows).shifted(-end[rows]), scale), *limits)


def _paraboloid(reader: Reader, term: RawTerm, scale: Affine) -> None:
    """‖x‖² ≤ ts is ‖(t − s, 2x)‖ ≤ t + s."""
    argument = _homogeneous(term.argument, scale)
    places = np.arange(argument.size).reshape(-1, term.function.group)
    t, x = argument.take(places[:, 0]), argument.take(places[:, 1:].ravel())
    s = scale.take(np.zeros(t.size, dtype=np.intp))
    rows = side_by_side([t + s, t - s, x.scaled(2.0)], t.size)
    reader.emit(SecondOrderCone(term.function.group + 1), rows)
