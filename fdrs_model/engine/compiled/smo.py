"""A finish for one dense quadratic under bounds, kinks and at most one equality.

Each step minimizes exactly over two variables, or over one if there is no equality. It reads two
rows of the matrix, where an iteration of FDRS reads them all and a Newton step factorizes them.
"""

from dataclasses import dataclass

import numpy as np

from fdrs_model.core import native
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.stage import Ending, Finishing
from fdrs_model.functions.base import Separable
from fdrs_model.functions.box import Bounded
from fdrs_model.functions.piecewise import PiecewiseLinear, is_polyhedral
from fdrs_model.functions.quadratic import QuadForm
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Matrix, Vector
from fdrs_model.linear.prices import price

SWEEP = 0.5  # moves for each variable, which count as one step
USUAL_SWEEPS = 4
IDLE = 8  # steps that gain less than half, after which the matrix is too ill-conditioned
AIM = 0.5  # of the tolerance
SHRUNK = (
    0.5  # of the variables: once no more may move, they get a block of the matrix to themselves
)
FAR = 30.0  # times the goal, from which the steps that are left repay that copy


@dataclass(frozen=True, eq=False)
class _Corners:
    """A plain term's lower bound, upper bound and kink, as its argument and as its variable."""

    term: Term
    arguments: Matrix
    variables: Matrix
    slopes: Matrix  # in the variable, left and right of the kink

    @staticmethod
    def of(term: Term) -> "_Corners":
        function, where = term.function, term.selection
        assert isinstance(function, Separable) and where is not None
        arguments, slopes = np.full((3, term.size), -np.inf), np.zeros((2, term.size))
        arguments[0], arguments[1] = function.interval()
        if (pieces := _pieces(term)) is not None:
            arguments[2], slopes = pieces.kinks[:, 0], pieces.slopes.T
        variables = (arguments - term.offset) / where.scales
        return _Corners(term, arguments, variables, np.sort(slopes * where.scales, axis=0))

    def argument(self, x: Vector) -> Vector:
        """Exactly on a corner wherever the variable is."""
        assert self.term.selection is not None
        own, found = x[self.term.selection.key], self.term.argument(x)
        for argument, variable in zip(self.arguments, self.variables, strict=True):
            found = np.where(own == variable, argument, found)
        return found


def _pieces(term: Term) -> PiecewiseLinear | None:
    inner = term.function.inner if isinstance(term.function, Bounded) else term.function
    return inner if isinstance(inner, PiecewiseLinear) else None


def _normal(program: Program) -> Vector | None:
    planes = [term for term in program.proximal if term.selection is None]
    return planes[0].map.adjoint(np.ones(1)) if planes else None


def _onto_plane(x: Vector, normal: Vector, program: Program, lower: Vector, upper: Vector) -> None:
    """By the variable with most room, as no step changes how far x is off the plane."""
    plane = next(term for term in program.proximal if term.selection is None)
    moves = (plane.function.prox(own := plane.argument(x), np.ones(1)) - own) / normal
    k = np.argmax(np.where(moves > 0, upper - x, x - lower) * np.abs(normal))
    x[k] = np.clip(x[k] + moves[k], lower[k], upper[k])


def smo_cost(program: Program) -> float:
    """What the steps should take in all; infinite where they do not apply."""
    if native is None or len(program.smooth) != 1:
        return np.inf
    form, where = program.smooth[0].function, program.smooth[0].selection
    dense = isinstance(form, QuadForm) and isinstance(form.matrix, np.ndarray)
    if not (dense and where and where.whole and where.unit):
        return np.inf
    uses, planes = np.zeros(program.size), 0
    for term in program.proximal:
        pieces = _pieces(term)
        if (
            term.selection
            and is_polyhedral(term.function)
            and not (pieces and pieces.kinks.shape[1] > 1)
        ):
            uses[term.selection.key] += 1
        else:
            planes += term.size if term.is_equality and not term.selection else 2
    if (
        planes > 1
        or uses.max() > 1
        or ((normal := _normal(program)) is not None and not normal.all())
    ):
        return np.inf
    return USUAL_SWEEPS * sweep_cost(program)


def sweep_cost(program: Program) -> float:
    return price(entries=SWEEP * program.size**2)


class SMO(Finishing):
    method = "SMO"

    def __init__(self, program: Program, x: Vector, error: float) -> None:
        """`error` is what the stopping test found at x."""
        self._program, form = program, program.smooth[0].function
        assert isinstance(form, QuadForm)
        self._corners = {t: _Corners.of(t) for t in program.proximal if t.selection}
        table = np.array([[-np.inf], [np.inf], [-np.inf], [0.0], [0.0]]) * np.ones(program.size)
        for term, own in self._corners.items():
            assert term.selection is not None
            ends = np.sort(own.variables[:2], axis=0)
            table[:, term.selection.key] = np.vstack([ends, own.variables[2], own.slopes])
        x, normal = np.clip(x, table[0], table[1]), _normal(program)
        if normal is not None:
            _onto_plane(x, normal, program, table[0], table[1])
        rows = np.ascontiguousarray(form.rows)
        self._core = native.SMO(
            rows, form.scale, program.ridge, tuple(table), normal, x, program.gradient(x)
        )
        self._core.advance(1, np.inf)
        self._mark, self._idle = self._core.violation, 0
        self.tested(error, AIM)

    def step(self) -> Ending | None:
        if self._idle >= IDLE:
            return Ending.STALLED
        self._core.advance(int(SWEEP * self._program.size) + 1, self._goal)
        self._idle += 1
        if self._core.violation < self._mark / 2:
            self._mark, self._idle = self._core.violation, 0
        return None

    @property
    def ready(self) -> bool:
        return bool(self._core.violation <= self._goal)

    def tested(self, error: float, aim: float) -> None:
        self._goal = (AIM if error > 1 else aim) * self._core.violation / max(error, 1.0)

    def cost(self) -> float:
        return sweep_cost(self._program)

    def candidate(self) -> Candidate:
        x, points, duals = self._core.x, [], []
        for term in self._program.proximal:
            function = term.function
            assert isinstance(function, Separable)
            if term in self._corners:
                points.append(self._corners[term].argument(x))
                duals.append(function.subgradient(points[-1], np.zeros(term.size)))
            else:
                points.append(np.broadcast_to(function.interval()[0], 1))
                duals.append(np.full(1, self._core.multiplier()))
        return Candidate(x, points, duals)
