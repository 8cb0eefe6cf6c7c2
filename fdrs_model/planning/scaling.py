"""Equilibration: units for the variables and rows in which the data are of one size."""

import numpy as np

from fdrs_model.engine.program import Program
from fdrs_model.engine.units import Units
from fdrs_model.functions.base import Separable
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector, geometric_mean, is_uniform
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.magnitudes import starting_units

ROUNDS = 8
SETTLED = 2.0  # rounds stop once no squared unit changes by more than this factor
EVEN = 10.0  # squared sizes within this factor are made equal, which keeps the structure of maps


def term_curvature(term: Term) -> Vector:
    function = term.function
    if isinstance(function, QuadForm):
        return term.map.squares_adjoint(
            np.maximum(function.scale * function.matrix.diagonal(), 0.0)
        )
    return term.map.squares_adjoint(function.curvature())


def equilibrate(program: Program) -> Units:
    curvatures = [term_curvature(term) for term in program.smooth]
    coupled = sum(curvatures, np.zeros(program.size))
    curvature = coupled + program.ridge
    binding = [term for term in program.proximal if _binds_columns(term)]
    columns = starting_units(program, binding, curvature)
    if columns is None:
        flat = [np.ones(term.size) for term in binding]
        columns = _balanced(np.ones(program.size), _load(binding, flat, program.size), curvature)
    for _ in range(ROUNDS if binding else 1):
        rows = [_row_weights(term, columns) for term in binding]
        balanced = _balanced(columns, _load(binding, rows, program.size), curvature)
        change = balanced / columns
        if binding and change.max() <= SETTLED**2 * change.min():
            break
        columns = balanced
    else:
        rows = [_row_weights(term, columns) for term in binding]
    known = dict(zip(binding, rows, strict=True))
    weights = [known[t] if t in known else _row_weights(t, columns) for t in program.proximal]
    return Units(columns, weights, curvatures, coupled)


def _binds_columns(term: Term) -> bool:
    return not (isinstance(term.map, Selection) and isinstance(term.function, Separable))


def _evened(values: Vector) -> Vector:
    low, high = values.min(), values.max()
    return np.full(values.size, np.sqrt(low) * np.sqrt(high)) if high <= EVEN * low else values


def _row_weights(term: Term, columns: Vector) -> Vector:
    lengths = term.function.tie(term.map.squares(columns))
    if not lengths.all():
        lengths = np.where(lengths > 0, lengths, geometric_mean(lengths))
    return _evened(1 / lengths) if _binds_columns(term) else 1 / lengths


def _load(terms: list[Term], rows: list[Vector], size: int) -> Vector:
    pairs = zip(terms, rows, strict=True)
    return sum((term.map.squares_adjoint(weights) for term, weights in pairs), np.zeros(size))


def _balanced(columns: Vector, load: Vector, curvature: Vector) -> Vector:
    """Units that even out the rows' load and the curvature, which count for half each."""
    total, shares = np.zeros(columns.size), np.zeros(columns.size)
    for part in (load, curvature):
        if part.any():
            total += part / geometric_mean(part * columns)
            shares += part > 0
    if is_uniform(total):
        return columns if not total[0] else shares / total
    return _evened(np.divide(shares, total, out=columns.copy(), where=total > 0))
