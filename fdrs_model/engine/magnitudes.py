"""First units for data of wildly different sizes, by least squares on their logarithms.

Balancing norms alone depends on where it starts. This fit does not: rescaling a variable, a row or
the objective shifts its solution by exactly that much.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from fdrs_model.engine.balance import data_sizes
from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Separable
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Indices, Vector, joined
from fdrs_model.linear.selection import Selection

WILD = 1e3  # a spread of sizes that balancing alone does not undo
MOST_ENTRIES = 300_000
HINT = 0.3  # the weight of costs and offsets, which tell less than entries: some are idle
NOISE = 1e4  # an entry this far off the first fit is probably a rounded zero, or an idle bound
DOUBTED = 1e-3  # of its weight, which such an entry keeps
RIDGE = 1e-9  # it fixes the shifts that change no equation
ROUGHLY, MOST_STEPS = 1e-3, 60  # of conjugate gradients
DIRECT = 300  # up to this many unknowns the fit is solved exactly


def binds_columns(term: Term) -> bool:
    return not (isinstance(term.map, Selection) and isinstance(term.function, Separable))


def _spread(sizes: Vector) -> float:
    sizes = sizes[sizes > 0]
    return float(sizes.max() / sizes.min()) if sizes.size else 1.0


class _Fit:
    """Equations u[a] + sign · u[b] + log(size) = 0, each with a weight."""

    def __init__(self) -> None:
        self.parts: list[tuple[Vector, ...]] = []

    def add(self, a: Indices, b: Indices | int, sign: float, sizes: Vector, weight: float) -> None:
        live = np.flatnonzero(sizes)
        constants = (
            np.full(live.size, sign),
            np.log(np.abs(sizes[live])),
            np.full(live.size, weight),
        )
        self.parts.append((a[live], np.broadcast_to(b, a.shape)[live], *constants))

    def solve(self, unknowns: int) -> Vector:
        a, b, signs, logs, weights = (
            np.concatenate(part) for part in zip(*self.parts, strict=True)
        )
        solution = np.zeros(unknowns)
        for _ in range(2):
            cells = np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a])
            values = np.concatenate([weights, weights, signs * weights, signs * weights])
            normal = sp.csr_array((values, cells), (unknowns, unknowns)) + RIDGE * sp.eye_array(
                unknowns
            )
            rhs = -np.bincount(a, weights * logs, unknowns) - np.bincount(
                b, weights * signs * logs, unknowns
            )
            if unknowns <= DIRECT:
                solution = np.linalg.solve(normal.toarray(), rhs)
            else:
                jacobi = sp.diags_array(1 / normal.diagonal())
                solution = cg(normal, rhs, solution, rtol=ROUGHLY, maxiter=MOST_STEPS, M=jacobi)[0]
            odd = np.abs(solution[a] + signs * solution[b] + logs) > np.log(NOISE)
            if not odd.any():
                break
            weights = np.where(odd, DOUBTED * weights, weights)
        return solution


def starting_scaling(program: Program, curvature: Vector) -> Vector | None:
    """Squared units of the variables, or None where the data are tame or too many."""
    n, binding = program.size, [term for term in program.proximal if binds_columns(term)]
    entries = sum(term.map.entries() if term.map.explicit else np.inf for term in binding) + n
    if entries > MOST_ENTRIES:
        return None
    plain = [term for term in program.proximal if term not in binding]
    slopes = {term: term.function.slope() for term in program.proximal}
    costs = [np.abs(t.map.adjoint(slope)) for t in plain if (slope := slopes[t]) is not None]
    cost = sum(costs, np.abs(program.linear))
    # Among many random numbers some are tiny by chance, but whole rows and columns are not.
    rows = joined([term.map.squares(np.ones(n)) for term in binding])
    lengths = sum((term.map.squares_adjoint(np.ones(term.size)) for term in binding), np.zeros(n))
    wild_costs = _spread(cost) > WILD * n
    if not wild_costs and max(map(_spread, (rows, lengths, curvature))) <= WILD**2:
        return None
    matrices = {term: term.map.to_sparse() for term in binding}
    # The unknowns are logarithms: the variables' units, three shared scales, and the rows' factors.
    fit, columns, (objective, bend, reach), start = _Fit(), np.arange(n), range(n, n + 3), n + 3
    fit.add(columns, objective, 1.0, cost, HINT)
    fit.add(columns, bend, 1.0, np.sqrt(curvature), 1.0)
    fit.add(np.full(n, reach), columns, -1.0, program.center, HINT)
    for term in plain:
        where = term.map.to_sparse()
        sizes = np.divide(
            data_sizes(term), where.data, out=np.zeros(term.size), where=where.data != 0
        )
        fit.add(np.full(term.size, reach), where.indices, -1.0, sizes, HINT)
    for term, matrix in matrices.items():
        rows = start + term.function.tie(np.arange(term.size), np.max).astype(np.intp)
        fit.add(np.repeat(rows, np.diff(matrix.indptr)), matrix.indices, 1.0, matrix.data, 1.0)
        fit.add(rows, reach, 1.0, data_sizes(term), HINT)
        if (slope := slopes[term]) is not None:
            fit.add(np.full(term.size, objective), rows, -1.0, slope, HINT)
        start += term.size
    logs = fit.solve(start)[:n]
    return np.exp(2 * np.clip(logs - logs.mean(), -100, 100))
