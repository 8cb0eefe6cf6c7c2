"""Equilibration: units for the variables and rows in which the data are of one size."""

from dataclasses import replace
from functools import reduce

import numpy as np

from fdrs_model.engine.magnitudes import binds_columns, starting_scaling
from fdrs_model.engine.program import Program
from fdrs_model.engine.scaling import Scaling
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Mask, Vector, geometric_mean, is_uniform, largest, lean
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.composite import Product, Sum
from fdrs_model.linear.dense import Dense
from fdrs_model.linear.precision import NEGLIGIBLE
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse

ROUNDS = 8
SAME = 4.0  # a round that changes the squared units by less than this spread is dropped
# Where no exact balance exists, each round moves the units by the ratio of rows to columns, for
# ever. So rounds go on only while they change much more than that.
SETTLED = 100.0
HELD = 1e-40
EVEN = 10.0  # squared sizes within this factor are made equal, which keeps the structure of maps


def term_curvature(term: Term) -> Vector:
    function = term.function
    if isinstance(function, QuadForm):
        return term.map.squares_adjoint(function.diagonal)
    return term.map.squares_adjoint(function.curvature())


def equilibrate(program: Program) -> Scaling:
    curvatures = [term_curvature(term) for term in program.smooth]
    coupled = sum(curvatures, np.zeros(program.size))
    curvature = coupled + program.ridge
    binding = [term for term in program.proximal if binds_columns(term)]
    columns = starting_scaling(program, curvature)
    if columns is None:
        flat = [np.ones(term.size) for term in binding]
        columns = _balanced(np.ones(program.size), _load(binding, flat, program.size), curvature)
    rows = [_row_weights(term, columns) for term in binding]
    most, counted = _most_loads(binding, count_dense=False), False
    stuck, change, hoped = np.zeros(program.size, dtype=bool), np.ones(program.size), columns
    for _ in range(ROUNDS if binding else 0):
        load = _load(binding, rows, program.size)
        # A column whose load did not follow its unit has its rows to itself, and can get no other.
        stuck |= np.where(load * columns < hoped, change > SAME, change < 1 / SAME)
        spread = _spread((balanced := _balanced(columns, load, curvature, most, stuck)) / columns)
        if spread > SAME and not counted:  # only now is a pass over dense data worth its time
            most, counted = _most_loads(binding, count_dense=True), True
            balanced = _balanced(columns, load, curvature, most, stuck)
            spread = _spread(balanced / columns)
        if spread > SAME:
            change, hoped = balanced / columns, load * np.sqrt(balanced * columns)
            columns, rows = balanced, [_row_weights(term, balanced) for term in binding]
        if spread <= SETTLED:
            break
    known = dict(zip(binding, rows, strict=True))
    weights = [known[t] if t in known else _row_weights(t, columns) for t in program.proximal]
    return Scaling(lean(columns), [*map(lean, weights)], [*map(lean, curvatures)], lean(coupled))


def scaled_by(program: Program, scaling: Scaling, x: Vector) -> Scaling:
    """Units from a point's own entries, for a model whose data did not tell them: the variable
    above an exponential or a power can be of any size."""
    scaled = np.abs(x) / np.sqrt(scaling.columns)
    columns = (
        scaling.columns
        * np.where(scaled > NEGLIGIBLE * largest(scaled), scaled, geometric_mean(scaled)) ** 2
    )
    rows = []
    for term in program.proximal:
        lengths = term.map.squares(columns) + term.offset**2
        lengths = lengths if isinstance(term.function, PowerCone) else term.function.tie(lengths)
        rows.append(_row_weights(term, columns) if not lengths.all() else 1 / lengths)
    return replace(scaling, columns=columns, rows=rows)


def _evened(values: Vector) -> Vector:
    low, high = values.min(), values.max()
    return np.full(values.size, np.sqrt(low) * np.sqrt(high)) if high <= EVEN * low else values


def _row_weights(term: Term, columns: Vector) -> Vector:
    lengths = term.function.tie(term.map.squares(columns))
    if not lengths.all():
        # The constant height of an epigraph is best held fixed, whatever its units.
        share = HELD if isinstance(term.function, Epigraph) and term.size > 1 else 1.0
        lengths = np.where(lengths > 0, lengths, geometric_mean(lengths))
        lengths[0] *= share if not term.map.squares(columns)[0] else 1.0
    return _evened(1 / lengths) if binds_columns(term) else 1 / lengths


def _load(terms: list[Term], rows: list[Vector], size: int) -> Vector:
    pairs = zip(terms, rows, strict=True)
    return sum((term.map.squares_adjoint(weights) for term, weights in pairs), np.zeros(size))


def _spread(values: Vector) -> float:
    return float(values.max() / values.min())


def _most_loads(terms: list[Term], count_dense: bool) -> Vector:
    """A column in few rows cannot carry the load of one in many: its unit would grow for ever."""
    return np.maximum(sum((entries_by_column(t.map, count_dense) for t in terms), 0), 1) / 2


def entries_by_column(linear: LinearMap, count_dense: bool) -> Vector:
    """At most."""
    if isinstance(linear, Sum):
        return reduce(np.add, (entries_by_column(part, count_dense) for part in linear.parts))
    if isinstance(linear, Selection | Sparse):
        listed = linear.indices if isinstance(linear, Selection) else linear.matrix.indices
        return np.bincount(listed, minlength=linear.shape[1])
    if count_dense and isinstance(linear, Dense):
        return np.count_nonzero(linear.matrix, axis=0)
    if count_dense and isinstance(linear, Product):
        outer, inner = linear.outer, linear.inner
        if isinstance(inner, Selection):
            return np.bincount(inner.indices, entries_by_column(outer, True), linear.shape[1])
        if isinstance(outer, Selection) and outer.indices.size:
            return np.bincount(outer.indices).max() * entries_by_column(inner, True)
    return linear.shape[0] * linear.touched()


def _balanced(
    columns: Vector,
    load: Vector,
    curvature: Vector,
    most: Vector | float = np.inf,
    stuck: Mask | None = None,
) -> Vector:
    """Units that even out the rows' load and the curvature, which count for half each."""
    total, shares = np.zeros(columns.size), np.zeros(columns.size)
    if load.any():
        total += load / np.minimum(geometric_mean(load * columns), most)
        shares += load > 0
        if stuck is not None and stuck.any():
            total = np.where(stuck, shares / columns, total)
    if curvature.any():
        total += curvature / geometric_mean(curvature * columns)
        shares += curvature > 0
    if is_uniform(total):
        return columns if not total[0] else shares / total
    return _evened(np.divide(shares, total, out=columns.copy(), where=total > 0))
