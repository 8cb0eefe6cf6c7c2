"""The squares of switched variables, taken out so that their perspectives can stand in for them.

If x is zero unless z is one, then x² equals x² / z, which is far larger where z is a fraction.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.norms import Ball2
from fdrs_model.functions.quadratic import QuadForm, Square
from fdrs_model.functions.term import Term
from fdrs_model.integers.structure.diagonal import extracted
from fdrs_model.integers.structure.links import Links
from fdrs_model.linear.arrays import Indices, Mask, Matrix, Vector
from fdrs_model.linear.selection import Selection
from fdrs_model.planning.model import Model

WIDEST = 1500  # columns of a quadratic that is written out


@dataclass(frozen=True, eq=False)
class Quadratic:
    """½ uᵀ form u + ⟨linear, u⟩ + constant, for u = x[columns]."""

    columns: Indices
    form: Matrix
    linear: Vector
    constant: float

    def less(self, weights: Vector, rests: Vector) -> "Quadratic":
        """Less ½ Σ weights · (u − rests)²."""
        form, constant = self.form - np.diag(weights), self.constant - weights @ rests**2 / 2
        return Quadratic(self.columns, form, self.linear + weights * rests, float(constant))


@dataclass(frozen=True, eq=False)
class Limit:
    """rest(x) + ½ Σ weights · (x − rests)² ≤ 0, which stands for a ball."""

    rest: Quadratic
    weights: Vector


@dataclass(frozen=True, eq=False)
class Separated:
    """The objective is that of `model`, plus ½ Σ weights · (x − rests)²."""

    model: Model
    weights: Vector
    rests: Vector
    limits: tuple[Limit, ...]


def is_quadratic(term: Term) -> bool:
    return isinstance(term.function, Square | QuadForm) and term.map.explicit


def is_ball(term: Term) -> bool:
    return isinstance(term.function, Ball2) and term.function.radius.size == 1 and term.map.explicit


def written_out(terms: list[Term]) -> Quadratic | None:
    """The sum of quadratic terms, unless it is too wide."""
    columns = np.flatnonzero(np.any([term.map.touched() for term in terms], axis=0))
    if not 0 < columns.size <= WIDEST:
        return None
    form, linear, constant = np.zeros((columns.size,) * 2), np.zeros(columns.size), 0.0
    for term in terms:
        function, own = term.function, term.map.columns(columns)
        if isinstance(function, QuadForm):
            picks = own.to_sparse()
            product = picks.T @ (picks.T @ function.curvature()).T
            form += product.toarray() if sp.issparse(product) else product
        else:
            form += own.gram(function.curvature())
        value, slope = function.value_and_gradient(term.offset)
        linear, constant = linear + own.adjoint(slope), constant + value
    return Quadratic(columns, (form + form.T) / 2, linear, constant)


def separated(model: Model, links: Links, is_binary: Mask) -> Separated:
    """A binary variable is its own switch, and the perspective of its square is itself."""
    rests, wanted = np.zeros(model.size), is_binary.copy()
    rests[links.columns], wanted[links.columns] = links.rests, True
    terms, limits, coupled = [], [], []
    weights, linear, constant = np.zeros(model.size), model.linear.copy(), model.constant
    for term in model.terms:
        if is_ball(term) and (limit := _limit(term, wanted & ~is_binary, rests)) is not None:
            limits.append(limit)
        elif not is_quadratic(term):
            terms.append(term)
        elif isinstance(term.function, Square) and isinstance(where := term.map, Selection):
            taken = term.function.weight * wanted[where.indices]
            at_rest, own = term.argument(rests), where.squares_adjoint(taken)
            slope = where.adjoint(taken * at_rest)
            weights, linear = weights + own, linear + slope
            constant += float(taken @ at_rest**2 / 2 - slope @ rests)
            if (rest := np.flatnonzero(taken == 0)).size:
                terms.append(Term(term.function.take(rest), where.rows(rest), term.offset[rest]))
        else:
            coupled.append(term)
    touches = any((term.map.touched() & wanted).any() for term in coupled)
    whole = written_out(coupled) if touches else None
    if whole is not None and (found := extracted(whole.form, wanted[whole.columns])).any():
        whole, columns = whole.less(found, rests[whole.columns]), whole.columns
        weights[columns] += found
        linear[columns] += whole.linear
        form = QuadForm(whole.form, 1.0)
        constant += whole.constant
        coupled = [Term(form, Selection(columns, None, model.size), np.zeros(columns.size))]
    rest_of_model = Model(constant, linear + weights * is_binary / 2, (*terms, *coupled))
    return Separated(rest_of_model, weights * ~is_binary, rests, tuple(limits))


def _limit(ball: Term, wanted: Mask, rests: Vector) -> Limit | None:
    assert isinstance(ball.function, Ball2)
    radius = float(ball.function.radius[0])
    if not (radius > 0 and (ball.map.touched() & wanted).any()):
        return None
    whole = written_out([Term(Square(np.full(ball.size, radius**-2)), ball.map, ball.offset)])
    if whole is None or not (found := extracted(whole.form, wanted[whole.columns])).any():
        return None
    rest, weights = whole.less(found, rests[whole.columns]), np.zeros(rests.size)
    weights[whole.columns] = found
    return Limit(Quadratic(rest.columns, rest.form, rest.linear, rest.constant - 0.5), weights)
