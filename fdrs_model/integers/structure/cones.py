"""Perspectives as second-order cones, which makes them terms like any other."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.functions.term import Term
from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.perspective import Limit, Separated
from fdrs_model.linear.arrays import Indices, Vector, largest
from fdrs_model.linear.composite import widened
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Model


def with_cones(parts: Separated, links: Links, more: tuple[Term, ...], x: Vector) -> Model:
    """Each switched square gets a new column t ≥ (excess / size)² / state. `x` is a relaxed
    solution, which says what size makes t about as large as the state."""
    model, weights = parts.model, [parts.weights, *(limit.weights for limit in parts.limits)]
    columns = np.flatnonzero(np.any(weights, axis=0))
    width = model.size + columns.size
    terms = [replace(term, map=widened(term.map, width)) for term in model.terms + more]
    if not columns.size:
        return replace(model, terms=tuple(terms))
    roots = np.sqrt(np.max([own / (largest(own) or 1.0) for own in weights], axis=0)[columns])
    reach = np.zeros(model.size)
    np.maximum.at(reach, links.columns, links.most)
    sizes = (largest(roots * (x - parts.rests)[columns]) or 1.0) / roots
    sizes = np.where(reach[columns] > 0, np.minimum(sizes, reach[columns]), sizes)
    terms.append(_cones(links, columns, sizes, parts.rests, width))
    terms += [_limit(own, own.weights[columns] * sizes**2 / 2, width) for own in parts.limits]
    linear = np.concatenate([model.linear, parts.weights[columns] * sizes**2 / 2])
    return Model(model.constant, linear, tuple(terms))


def _cones(links: Links, columns: Indices, sizes: Vector, rests: Vector, width: int) -> Term:
    """(t + state, t − state, 2 · excess / size). Two sides with two switches add their states."""
    links = links.take(np.flatnonzero(np.isin(links.columns, columns)))
    sides = np.column_stack([links.columns, links.switches, links.ons])
    links, count = links.take(np.unique(sides, axis=0, return_index=True)[1]), columns.size
    owners, first, slopes = (
        3 * columns.searchsorted(links.columns),
        3 * np.arange(count),
        2.0 * links.ons - 1,
    )
    heights = width - count + np.arange(count)
    rows = np.concatenate([first, first + 1, first + 2, owners, owners + 1])
    cells = rows, np.concatenate([heights, heights, columns, links.switches, links.switches])
    values = np.concatenate([np.ones(2 * count), 2 / sizes, slopes, -slopes])
    base = np.bincount(owners // 3, 1.0 - links.ons, count)
    offset = np.column_stack([base, -base, -2 * rests[columns] / sizes]).ravel()
    return Term(
        SecondOrderCone(3), Sparse(sp.csr_array((values, cells), (3 * count, width))), offset
    )


def _limit(limit: Limit, costs: Vector, width: int) -> Term:
    rest = limit.rest
    values, vectors = np.linalg.eigh(rest.form / 2)
    root = (vectors[:, values > 0] * np.sqrt(values[values > 0])).T
    matrix = np.zeros((1 + len(root), width))
    matrix[0, rest.columns], matrix[0, width - costs.size :] = -rest.linear, -costs
    matrix[1:, rest.columns] = root
    offset = np.r_[-rest.constant, np.zeros(len(root))]
    return Term(Paraboloid(len(matrix)), Sparse(sp.csr_array(matrix)), offset)
