"""A model of squares, kinks and linear rows, written out for the core's active-set steps."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fdrs_model.integers.quadratic.columns import Columns, columns_for
from fdrs_model.integers.quadratic.objective import Objective, objective_of, plain_kinks
from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.perspective import Separated
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.integers.structure.units import units_of
from fdrs_model.linear.arrays import Indices, Matrix, Vector

COUPLED = 8  # entries, from which a row of H counts as dense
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
    rises: Vector  # the cost of passing an upper end: infinite but for the rows of hinges
    integers: Indices
    links: Matrix  # a row for each: its part, its switch, and the value that is on
    switches: Matrix  # a row for each perspective, as `Switch` in `core/integers/switches.h`
    unit: float  # of the objective


@dataclass(frozen=True, eq=False)
class _Unscaled:
    """On the `Columns`. Each hinge that is not a plain kink is a row that may be passed."""

    form: sp.csr_array
    cost: Vector
    constant: float
    rows: sp.csr_array
    low: Vector
    high: Vector
    rises: Vector
    units: Vector


def written(parts: Separated, rows: Rows, links: Links, x: Vector) -> Written | None:
    """`x` is the root's solution, which gives the units."""
    if (objective := objective_of(parts)) is None:
        return None
    kinks, rises, others = plain_kinks(objective, rows, links)
    hinges, curvature = objective.hinges[others], objective.form.diagonal() + parts.weights
    is_priced = (curvature != 0) | (objective.linear != 0) | rises.any(axis=0)
    is_priced[hinges.indices] = True
    own = columns_for(rows, links, kinks, is_priced)
    cost, constant = _linear_part(objective, own, rises)

    general = sp.csr_array(sp.vstack([rows.matrix[own.kept_rows], hinges], format="csr"))
    lengths, count = units_of(general, curvature, rows, x - own.origin), others.size
    shift = general @ own.origin
    unscaled = _Unscaled(
        sp.csr_array(own.basis.T @ objective.form @ own.basis),
        cost,
        constant,
        sp.csr_array(general @ own.basis),
        np.r_[rows.low[own.kept_rows], np.full(count, -np.inf)] - shift,
        np.r_[rows.high[own.kept_rows], objective.kinks[others]] - shift,
        np.r_[np.full(shift.size - count, np.inf), objective.rises[others]],
        lengths[own.owners],
    )
    return _scaled(unscaled, own, parts.weights)


def _linear_part(objective: Objective, own: Columns, rises: Matrix) -> tuple[Vector, float]:
    """With the plain kinks, which are linear in the parts on either side of them."""
    links, slope = own.links, objective.form @ own.origin + objective.linear
    cost = own.basis.T @ slope + np.abs(own.signs) * rises[1 * (own.signs < 0), own.owners]
    lifted = links.least * rises[1 * (links.signs < 0), links.columns]
    cost += np.bincount(own.switches, lifted * (2.0 * links.ons - 1), cost.size)
    constant = own.origin @ (slope + objective.linear) / 2 + lifted @ (1 - links.ons)
    return cost, objective.constant + float(constant)


def _scaled(given: _Unscaled, own: Columns, weights: Vector) -> Written:
    units, width = given.units, given.units.size
    link_rows, ends, perspectives = _link_rows(own, weights, units, given.low.size)
    stretch, cost = sp.diags_array(units), given.cost * units
    A = sp.csr_array(sp.vstack([given.rows, link_rows]) @ stretch)
    H, row_units = sp.csr_array(stretch @ given.form @ stretch), _row_units(A, own.integers)
    A = sp.csr_array(sp.diags_array(1 / row_units) @ A)
    rises = np.r_[given.rises, np.full(ends.size, np.inf)] * row_units
    unit = _typical(np.r_[np.abs(cost), H.diagonal(), perspectives[:, -1], rises[rises < np.inf]])
    lower = np.r_[own.lower, given.low, np.full(ends.size, -np.inf)]
    upper = np.r_[own.upper, given.high, ends]

    # The coupled columns come first, so that their rows are dense runs.
    is_coupled = np.diff(H.indptr) > COUPLED
    order = np.r_[np.argsort(~is_coupled, kind="stable"), width + np.arange(A.shape[0])]
    places = np.r_[np.argsort(order), -1]
    conditions = sp.csr_array(sp.block_array([[H / unit, A.T], [A, None]], format="csr"))
    conditions = conditions[order][:, order]
    conditions.eliminate_zeros()
    conditions.sort_indices()
    perspectives[:, :3] = places[perspectives[:, :3].astype(np.intp)]
    perspectives[:, 3] += width * (perspectives[:, 3] >= 0)
    perspectives[:, -1] /= unit
    return Written(
        conditions,
        width,
        int(is_coupled.sum()),
        np.r_[cost / unit, np.zeros(A.shape[0])][order],
        given.constant / unit,
        (lower / np.r_[units, row_units])[order],
        (upper / np.r_[units, row_units])[order],
        np.r_[np.full(width, np.inf), rises / unit],
        places[own.integers],
        np.column_stack([places[own.parts], places[own.switches], own.links.ons]),
        perspectives,
        unit,
    )


def _row_units(rows: sp.csr_array, integers: Indices) -> Vector:
    """The largest continuous entry, so that a big M leaves the rest of its row in sight."""
    sizes, owners = np.zeros((2, rows.shape[0])), rows.tocoo().row
    np.maximum.at(sizes, (1 * np.isin(rows.indices, integers), owners), np.abs(rows.data))
    return np.where(sizes[0] > 0, sizes[0], np.where(sizes[1] > 0, sizes[1], 1.0))


def _typical(sizes: Vector) -> float:
    """A power of two, which a few prohibitive costs do not set."""
    return (
        float(2 ** np.round(np.log2(np.quantile(sizes[sizes > 0], 0.75)))) if sizes.any() else 1.0
    )


def _link_rows(
    own: Columns, weights: Vector, units: Vector, first_row: int
) -> tuple[sp.csr_array, Vector, Matrix]:
    """Σ parts / room ≤ state, for each variable and switch. With their ends and perspectives."""
    links, switches = own.links, own.switches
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
