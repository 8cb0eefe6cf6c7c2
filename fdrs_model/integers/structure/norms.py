"""A variable above a norm, as portfolio libraries write a risk, replaced by the norm itself."""

from dataclasses import replace

import numpy as np

from fdrs_model.functions.norms import Ball2, Norm2
from fdrs_model.functions.quadratic import Square
from fdrs_model.functions.second_order import SecondOrderCone
from fdrs_model.functions.term import Term
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import unit_vector
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse
from fdrs_model.planning.model import Model


def without_heights(model: Model, rows: Rows) -> Model:
    """The optimum is the same. Each height stays as a column that nothing reads."""
    for cone in [term for term in model.terms if isinstance(term.function, SecondOrderCone)]:
        if cone.map.explicit and cone.size == cone.function.group:
            model = _without_height(model, rows, cone) or model
    return model


def _without_height(model: Model, rows: Rows, cone: Term) -> Model | None:
    head = cone.map.adjoint(unit_vector(cone.size, 0))
    if np.count_nonzero(head) != 1 or cone.offset[0] or head.max() <= 0:
        return None
    column, size = int(head.argmax()), cone.size - 1
    linear, cost = Sparse(cone.map.to_sparse()[1:] / head[column]), model.linear[column]
    readers = [t for t in model.terms if t is not cone and t.map.touched()[column]]
    in_rows = linear.touched()[column] or column in rows.matrix.indices
    if in_rows or cost < 0 or rows.is_integer[column] or rows.lower[column] > 0:
        return None
    if not all(map(_is_plain_square, readers)):
        return None
    terms = [term for term in model.terms if term is not cone and term not in readers]
    weight, offset = 0.0, cone.offset[1:] / head[column]
    for term in readers:
        assert isinstance(term.map, Selection)
        if term.offset[own := term.map.indices == column].any():
            return None
        weight += term.map.squares_adjoint(term.function.curvature())[column]
        if (rest := np.flatnonzero(~own)).size:
            terms.append(Term(term.function.take(rest), term.map.rows(rest), term.offset[rest]))
    if weight:
        terms.append(Term(Square(np.full(size, weight)), linear, offset))
    if cost:
        terms.append(Term(Norm2(np.array([cost]), size), linear, offset))
    if rows.upper[column] < 0:
        return None
    if rows.upper[column] < np.inf:
        terms.append(Term(Ball2(rows.upper[[column]], size), linear, offset))
    return Model(model.constant, model.linear * (head == 0), tuple(terms))


def _is_plain_square(term: Term) -> bool:
    return isinstance(term.function, Square) and isinstance(term.map, Selection)


def as_square(model: Model) -> Model | None:
    """If a 2-norm is the whole objective but for its constant, the model of half its square."""
    costs = [term for term in model.terms if not term.function.indicator]
    if len(costs) != 1 or model.linear.any():
        return None
    norm = costs[0].function
    if not isinstance(norm, Norm2) or norm.weight.size != 1:
        return None
    square = replace(costs[0], function=Square(np.full(norm.size, norm.weight[0] ** 2)))
    return Model(0.0, model.linear, tuple(square if t is costs[0] else t for t in model.terms))
