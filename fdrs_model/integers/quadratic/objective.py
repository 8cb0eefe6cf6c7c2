"""An objective of squares and kinks, as one quadratic form and a list of hinges."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fdrs_model.functions.piecewise import PiecewiseLinear
from fdrs_model.functions.quadratic import QuadForm, Square
from fdrs_model.functions.term import Term
from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.perspective import Separated, written_out
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.selection import Selection
from fdrs_model.linear.sparse import Sparse


def is_quadratic_program(terms: tuple[Term, ...]) -> bool:
    kinds = Square | QuadForm | PiecewiseLinear
    return all(isinstance(term.function, kinds) and term.map.explicit for term in terms)


@dataclass(eq=False)
class Objective:
    """½ xᵀ form x + ⟨linear, x⟩ + constant + Σ rise · max(row − kink, 0) over the `hinges`."""

    form: sp.csr_array
    linear: Vector
    constant: float
    hinges: sp.csr_array
    kinks: Vector
    rises: Vector


def objective_of(parts: Separated) -> Objective | None:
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
    return Objective(
        sp.csr_array(form), linear, constant, every, *map(np.concatenate, (kinks, rises))
    )


def plain_kinks(objective: Objective, rows: Rows, links: Links) -> tuple[Vector, Vector, Vector]:
    """A kink for each column that can be split there, the slopes that its hinges add above and
    below it, and the other hinges."""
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
