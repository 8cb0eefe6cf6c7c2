"""Columns in which most of a sparse solution rests on plain bounds, where it costs a pivot nothing.

A switched variable becomes rest + least · state + its parts above and below, each at least zero.
A variable with a kink is split there in the same way.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Columns:
    """x = basis @ v + origin, with lower ≤ v ≤ upper."""

    basis: sp.csr_array
    origin: Vector
    lower: Vector
    upper: Vector
    owners: Indices  # the entry of x that each v stands for
    signs: Vector  # of a part; zero for a whole column
    integers: Indices
    links: Links  # those that are left, on x
    parts: Indices  # the v of each link
    switches: Indices  # and that of its switch
    kept_rows: Mask


def columns_for(rows: Rows, links: Links, kinks: Vector, is_priced: Mask) -> Columns:
    """`kinks` is NaN where there is none. A column that `is_priced` has a part in the objective."""
    size = kinks.size
    kept_rows, is_idle = _implied_by_links(rows, links, is_priced)
    is_linked = np.bincount(links.columns, minlength=size) > 0
    origin = np.nan_to_num(kinks)
    origin[links.columns] = links.rests
    links = links.take(np.flatnonzero(~is_idle[links.columns] & (links.most > 0)))
    whole = np.flatnonzero(~is_linked & np.isnan(kinks))
    split = np.flatnonzero(~is_linked & ~np.isnan(kinks))
    # Each side of a kink, then each link.
    sides = np.repeat([1.0, -1.0], split.size)
    ends = [np.r_[rows.lower[split] - kinks[split], kinks[split] - rows.upper[split]]]
    ends.append(np.r_[rows.upper[split] - kinks[split], kinks[split] - rows.lower[split]])
    owners = np.concatenate([whole, split, split, links.columns])
    signs = np.concatenate([np.zeros(whole.size), sides, links.signs])
    lower = np.concatenate([rows.lower[whole], np.maximum(ends[0], 0), np.zeros(links.most.size)])
    upper = np.concatenate(
        [rows.upper[whole], np.maximum(ends[1], 0), np.maximum(links.most - links.least, 0)]
    )
    parts = owners.size - links.most.size + np.arange(links.most.size)
    places = np.zeros(size, dtype=np.intp)
    places[whole] = np.arange(whole.size)

    lifts, slopes = links.signs * links.least, 2.0 * links.ons - 1
    cells = np.r_[owners, links.columns], np.r_[np.arange(owners.size), places[links.switches]]
    values = np.r_[np.where(signs, signs, 1.0), lifts * slopes]
    basis = sp.csr_array((values, cells), (size, owners.size))
    basis.eliminate_zeros()
    origin += np.bincount(links.columns, lifts * (1 - links.ons), size)
    return Columns(
        basis,
        origin,
        lower,
        upper,
        owners,
        signs,
        places[rows.integers],
        links,
        parts,
        places[links.switches],
        kept_rows,
    )


def _implied_by_links(rows: Rows, links: Links, is_priced: Mask) -> tuple[Mask, Mask]:
    """The rows that say more than the links do, and the variables that are in no such row and cost
    nothing, as the bound on an absolute value does. To leave out more would only weaken a bound."""
    size, matrix = is_priced.size, rows.matrix
    family = np.where(rows.is_integer, np.arange(size), -1)
    family[links.columns] = links.switches
    family[links.columns[family[links.columns] != links.switches]] = -1
    pairs = np.flatnonzero(np.diff(matrix.indptr) == 2)
    first, second = matrix.indices[matrix.indptr[pairs]], matrix.indices[matrix.indptr[pairs] + 1]
    is_inner = (family[first] == family[second]) & (family[first] >= 0)
    others = np.ones(matrix.shape[0], dtype=bool)
    others[pairs[is_inner]] = False
    is_idle = (family >= 0) & ~(rows.is_integer | is_priced)
    is_idle[matrix[others].indices] = False
    is_used = ~(is_idle | rows.is_integer)
    others[pairs[is_used[first] & is_used[second]]] = True
    return others, is_idle
