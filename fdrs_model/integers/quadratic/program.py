"""A model of squares, kinks and linear rows, written out for the core's active-set steps."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.equilibration import equilibrate
from fdrs_model.engine.program import Program
from fdrs_model.functions.box import Box
from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import QuadForm, Square
from fdrs_model.functions.term import Term
from fdrs_model.integers.quadratic.columns import Columns, columns_for
from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.perspective import Separated, written_out
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import Indices, Matrix, Vector, largest
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse

LOOSEST = 1e6  # times the usual size of x. A bigger M is left to the link's own bound.


@dataclass(frozen=True, eq=False)
class Written:
    """minimize ½ vᵀHv + ⟨cost, v⟩ + constant, with bounds on v and on Av, in units of order one."""

    conditions: sp.csr_array  # [H Aᵀ; A 0]
    width: int
    dense: int  # the first so many columns may be coupled by H
    cost: Vector
    constant: float
    lower: Vector  # of v, and then of Av
    upper: Vector
    integers: Indices
    links: Matrix  # a row for each: its part, its switch, and the value that is on
    switches: Matrix  # a row for each perspective, as `Switch` in `core/integers/switches.h`
    unit: float  # of the objective


def is_quadratic_program(terms: tuple[Term, ...]) -> bool:
    kinds = Square | QuadForm | PiecewiseLinear
    return all(isinstance(term.function, kinds) and term.map.explicit for term in terms)


@dataclass(eq=False)
class _Objective:
    """½ xᵀ form x + ⟨linear, x⟩ + constant + Σ rise · max(row − kink, 0) over the `hinges`."""

    form: sp.csr_array
    linear: Vector
    constant: float
    hinges: sp.csr_array
    kinks: Vector
    rises: Vector


def _objective(parts: Separated) -> _Objective | None:
    model, size = parts.model, parts.model.size
    form, linear, constant = sp.csr_array((size, size)), model.linear.copy(), model.constant
    hinges, kinks, rises = [sp.csr_array((0, size))], [np.zeros(0)], [np.zeros(0)]
    for term in model.terms:
        function = term.function
        if isinstance(function, PiecewiseLinear):
            linear += term.map.adjoint(function.slopes[:, 0])
            constant += function.level.sum() + function.slopes[:, 0] @ (
                term.offset - function.kinks[:, 0]
            )
            for kink, rise in zip(function.kinks.T, np.diff(function.slopes).T, strict=True):
                hinges.append(term.map.to_sparse()[rise > 0])
                kinks.append((kink - term.offset)[rise > 0])
                rises.append(rise[rise > 0])
        elif isinstance(function, Square) and isinstance(term.map, Selection | Sparse):
            matrix = term.map.to_sparse()
            form += matrix.T @ sp.diags_array(np.array(function.weight)) @ matrix
            value, slope = function.value_and_gradient(term.offset)
            linear, constant = linear + term.map.adjoint(slope), constant + value
        elif (own := written_out([term])) is not None:
            picks = Selection(own.columns, None, size).to_sparse()
            form += picks.T @ sp.csr_array(own.form) @ picks
            linear[own.columns] += own.linear
            constant += own.constant
        else:
            return None
    every = sp.csr_array(sp.vstack(hinges, format="csr"))
    return _Objective(
        sp.csr_array(form), linear, constant, every, *map(np.concatenate, (kinks, rises))
    )


def _plain_kinks(objective: _Objective, rows: Rows, links: Links) -> tuple[Vector, Vector, Vector]:
    """A kink for each column that can be split there, the slopes that its hinges add above and below
    it, and the other hinges."""
    hinges, size = objective.hinges, objective.linear.size
    own = np.flatnonzero(np.diff(hinges.indptr) == 1)
    columns, scales = hinges.indices[hinges.indptr[own]], hinges.data[hinges.indptr[own]]
    kinks, at = np.full(size, np.nan), objective.kinks[own] / scales
    kinks[columns], kinks[links.columns], kinks[rows.integers] = at, links.rests, np.nan
    fits = kinks[columns] == at
    rises = np.zeros((2, size))
    np.add.at(
        rises,
        ((scales < 0)[fits].astype(int), columns[fits]),
        (objective.rises[own] * abs(scales))[fits],
    )
    return kinks, rises, np.setdiff1d(np.arange(hinges.shape[0]), own[fits])


def written(parts: Separated, rows: Rows, links: Links, x: Vector) -> Written | None:
    """`x` is the root's solution, which gives the units."""
    if (objective := _objective(parts)) is None:
        return None
    kinks, rises, others = _plain_kinks(objective, rows, links)
    hinges, diagonal = objective.hinges[others], objective.form.diagonal()
    is_priced = (diagonal != 0) | (objective.linear != 0) | (parts.weights > 0) | rises.any(axis=0)
    is_priced[hinges.indices] = True
    own = columns_for(rows, links, kinks, is_priced)
    basis, origin, links, count = own.basis, own.origin, own.links, others.size
    slope = objective.form @ origin + objective.linear
    constant = objective.constant + origin @ (slope + objective.linear) / 2
    cost = basis.T @ slope + np.abs(own.signs) * rises[1 * (own.signs < 0), own.owners]
    lifted = links.least * rises[1 * (links.signs < 0), links.columns]
    switches = own.integers[rows.integers.searchsorted(links.switches)]
    cost += np.bincount(switches, lifted * (2.0 * links.ons - 1), cost.size)
    constant += lifted @ (1 - links.ons)

    # Each other hinge gets a column above its row.
    general = sp.csr_array(sp.vstack([rows.matrix[own.kept_rows], hinges], format="csr"))
    lengths = _lengths(general, diagonal + parts.weights, rows, x - origin)
    shift = general @ origin
    low = np.r_[rows.low[own.kept_rows], np.full(count, -np.inf)] - shift
    high = np.r_[rows.high[own.kept_rows], objective.kinks[others]] - shift
    above = sp.eye_array(general.shape[0], count, k=count - general.shape[0])
    hinge_units = np.sqrt(hinges.power(2) @ lengths**2)
    units = np.r_[lengths[own.owners], np.where(hinge_units > 0, hinge_units, 1.0)]
    width = units.size
    link_rows, ends, perspectives = _link_rows(own, switches, parts.weights, units, low.size)
    A = sp.csr_array(
        sp.vstack([sp.hstack([general @ basis, -above]), link_rows]) @ sp.diags_array(units)
    )
    scaled = basis @ sp.diags_array(units[: basis.shape[1]])
    H = sp.csr_array(scaled.T @ objective.form @ scaled)
    H.resize((width, width))
    cost = np.r_[cost, objective.rises[others]] * units

    is_whole = np.zeros(width, dtype=bool)
    is_whole[own.integers] = True
    sizes = [
        abs(A @ sp.diags_array(1.0 * mask)).max(axis=1).toarray().ravel()
        if A.shape[0]
        else np.zeros(0)
        for mask in (~is_whole, is_whole)
    ]
    row_units = np.where(sizes[0] > 0, sizes[0], np.where(sizes[1] > 0, sizes[1], 1.0))
    A = sp.csr_array(sp.diags_array(1 / row_units) @ A)
    curvatures = np.r_[H.diagonal(), perspectives[:, 7]]
    unit = _typical(np.r_[np.abs(cost), curvatures])
    perspectives[:, 7] /= unit

    # The coupled columns come first, so that their rows are dense runs.
    is_coupled = np.diff(H.indptr) > 8
    order = np.r_[np.argsort(~is_coupled, kind="stable"), width + np.arange(A.shape[0])]
    places = np.r_[np.argsort(order), -1]
    conditions = sp.csr_array(
        sp.block_array([[H / unit, A.T], [A, None]], format="csr")[order][:, order]
    )
    conditions.eliminate_zeros()
    conditions.sort_indices()
    perspectives[:, :3] = places[perspectives[:, :3].astype(np.intp)]
    perspectives[:, 3] += width * (perspectives[:, 3] >= 0)
    lower = np.r_[
        np.r_[own.lower, np.zeros(count)] / units,
        np.r_[low, np.full(ends.size, -np.inf)] / row_units,
    ]
    upper = np.r_[np.r_[own.upper, np.full(count, np.inf)] / units, np.r_[high, ends] / row_units]
    return Written(
        conditions,
        width,
        int(is_coupled.sum()),
        np.r_[cost / unit, np.zeros(A.shape[0])][order],
        constant / unit,
        lower[order],
        upper[order],
        places[own.integers],
        np.column_stack([places[own.parts], places[switches], links.ons]),
        perspectives,
        unit,
    )


def _typical(sizes: Vector) -> float:
    """A power of two, which a few prohibitive costs do not set."""
    return (
        float(2 ** np.round(np.log2(np.quantile(sizes[sizes > 0], 0.75)))) if sizes.any() else 1.0
    )


def _lengths(matrix: sp.csr_array, curvature: Vector, rows: Rows, x: Vector) -> Vector:
    """A unit for each column. An integer's is one, and has no say in the others'."""
    is_free, size = ~rows.is_integer, x.size
    matrix = sp.csr_array(matrix @ sp.diags_array(1.0 * is_free))
    matrix.eliminate_zeros()
    matrix = matrix[np.diff(matrix.indptr) > 1]
    zeros, ends = np.zeros(size), np.zeros(matrix.shape[0])
    terms = (Term(Box(ends, ends), Sparse(matrix), ends),) if ends.size else ()
    program = Program(
        0.0, zeros, np.maximum(curvature, 0) * is_free, zeros, (), terms, zeros, zeros
    )
    lengths = np.sqrt(equilibrate(program).columns)
    reach = np.where(np.isfinite(span := rows.upper - rows.lower), span, 0.0)
    factor = largest((x / lengths)[is_free]) or np.median(
        (reach / lengths)[is_free & (reach > 0)].tolist() or [1.0]
    )
    return np.where(is_free, 2 ** np.round(np.log2(lengths * factor)), 1.0)


def _link_rows(
    own: Columns, switches: Indices, weights: Vector, units: Vector, first_row: int
) -> tuple[sp.csr_array, Vector, Matrix]:
    """Σ parts / room ≤ state, for each variable and switch. With their ends and perspectives."""
    links = own.links
    sides = np.column_stack([links.columns, links.switches, links.ons])
    _, first, pair = np.unique(sides, axis=0, return_index=True, return_inverse=True)
    pair, rooms = pair.ravel(), own.upper[own.parts]
    second = np.full(first.size, -1)
    later = np.setdiff1d(np.arange(pair.size), first)
    second[pair[later]] = own.parts[later]
    counts = (rooms > 0) & (rooms < LOOSEST * units[own.parts])
    has_row = np.bincount(pair, counts, first.size) > 0
    numbers, bases, unit = np.cumsum(has_row) - 1, 1.0 - links.ons[first], units[own.parts[first]]
    cells = (
        np.r_[numbers[pair[counts]], numbers[has_row]],
        np.r_[own.parts[counts], switches[first[has_row]]],
    )
    values = np.r_[1 / rooms[counts], 2 * bases[has_row] - 1]
    matrix = sp.csr_array((values, cells), (has_row.sum(), units.size))
    most = np.zeros(first.size)
    np.maximum.at(most, pair, links.most)
    rows, squares = (
        np.where(has_row, first_row + numbers, -1),
        weights[links.columns[first]] * unit**2,
    )
    table = (
        own.parts[first],
        second,
        switches[first],
        rows,
        bases,
        links.least[first] / unit,
        most / unit,
        squares,
    )
    return matrix, bases[has_row], np.column_stack(table)[squares > 0]
