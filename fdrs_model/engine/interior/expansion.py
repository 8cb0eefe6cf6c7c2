"""Functions with no barrier of their own, in terms of those that have one.

A rule sees the term's rows r and the variables that it adds, as local columns. It runs for the
finish alone: FDRS and the stopping test keep the function whole.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.interior.barriers.rotated import RotatedCone
from fdrs_model.engine.interior.lines import (
    DENSE_CELLS,
    Line,
    one_a_row,
    repeated,
    scaled,
    stacked,
    summed,
)
from fdrs_model.functions.base import Function
from fdrs_model.functions.box import Box
from fdrs_model.functions.epigraph import Epigraph
from fdrs_model.functions.exponential import Entropy, Exp, Logistic, NegLog
from fdrs_model.functions.exponential_cone import ExponentialCone
from fdrs_model.functions.norms import Ball1, Ball2, SumLargest
from fdrs_model.functions.piecewise import two_slopes
from fdrs_model.functions.power import Power
from fdrs_model.functions.power_cone import PowerCone
from fdrs_model.functions.quadratic import Huber
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.functions.second_order import Paraboloid, SecondOrderCone
from fdrs_model.functions.spectral import (
    LambdaMax,
    NuclearBall,
    NuclearNorm,
    PSDCone,
    SpectralNorm,
    svec,
)
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import TINY, Indices, Vector
from fdrs_model.linear.precision import ROUNDING

LONGEST_ROTATED = 8  # its weights are written out, which takes the square of this


class Expansion:
    """Terms on the local columns. A line is a matrix whose last column is constant."""

    def __init__(self, height: int, added: int) -> None:
        self.height, self.width = height, height + added
        self.costs = np.zeros(self.width + 1)
        self.pieces: list[tuple[Function, Line]] = []
        self.dense, self._used = self.width**2 <= DENSE_CELLS, 0
        self.rows = self.new(height)

    def new(self, count: int) -> Line:
        self._used += count
        columns = np.arange(self._used - count, self._used)
        return one_a_row(columns, np.ones(count), self.width + 1, self.dense)

    def constant(self, values: Vector) -> Line:
        return one_a_row(np.full(values.size, self.width), values, self.width + 1, self.dense)

    def add(self, function: Function, *lines: Line, count: int = 1) -> None:
        """`count` groups, each made of its share of every line in turn."""
        ends = np.cumsum([0, *(line.shape[0] for line in lines)])
        shares = [np.arange(a, b).reshape(count, -1) for a, b in pairwise(ends)]
        every = lines[0] if len(lines) == 1 else stacked(lines)[np.hstack(shares).ravel()]
        self.pieces.append((function, every))

    def nonnegative(self, line: Line) -> None:
        self.add(Box(np.zeros(line.shape[0]), np.full(line.shape[0], np.inf)), line)

    def pay(self, weights: Vector, line: Line) -> None:
        self.costs += weights @ line

    def exponential(self, x: Line, y: Line, z: Line) -> None:
        self.add(ExponentialCone(), x, y, z, count=x.shape[0])


Rule = Callable[[Any, int], Expansion]  # from a function and its number of rows


def _sum_largest(f: SumLargest, height: int) -> Expansion:
    """The least over θ of count · θ + Σ pos(r − θ)."""
    every = f.count >= f.size
    built, weights = Expansion(height, 0 if every else f.weight.size), np.repeat(f.weight, f.size)
    if every:
        built.add(two_slopes(-weights if f.absolute else weights, weights), built.rows)
        return built
    level = built.new(f.weight.size)
    built.pay(f.count * f.weight, level)
    for sign in (1, -1)[: 1 + f.absolute]:
        above = sign * built.rows - repeated(level, f.size)
        if f.count <= 1:
            built.nonnegative(-above)
        else:
            built.add(two_slopes(0 * weights, weights), above)
    if f.absolute and f.count > 1:
        built.nonnegative(level)
    return built


def _on_diagonal(line: Line, side: int) -> Line:
    """Each entry times the identity, packed."""
    diagonal = svec(np.eye(side))
    return scaled(repeated(line, diagonal.size), np.tile(diagonal, line.shape[0]))


def _lambda_max(f: LambdaMax, height: int) -> Expansion:
    count, traces = f.weight.size, np.outer(f.weight, svec(np.eye(f.side))).ravel()
    if f.count >= f.side:
        built = Expansion(height, 0)
        built.add(two_slopes(traces, traces), built.rows)
        return built
    built = Expansion(height, count + height * (f.count > 1))
    level = built.new(count)
    built.pay(f.count * f.weight, level)
    ceiling = _on_diagonal(level, f.side)
    if f.count > 1:
        excess = built.new(height)
        built.pay(traces, excess)
        built.add(PSDCone(f.side), excess)
        ceiling = ceiling + excess
    built.add(PSDCone(f.side), ceiling - built.rows)
    return built


def _singular_values(f: Any, height: int) -> Expansion:
    """[[U, X], [Xᵀ, V]] is semidefinite, for U and V of least trace, or multiples of I."""
    count, side = height // f.group, f.rows + f.columns
    i, j = np.triu_indices(side)
    across, own = (i < f.rows) & (j >= f.rows), i.size - f.group
    spectral = isinstance(f, SpectralNorm)
    built = Expansion(height, count * (1 if spectral else own))
    order = np.empty(i.size, dtype=np.intp)
    order[across] = i[across] + f.rows * (j[across] - f.rows)
    order[~across] = np.arange(own)
    blocks = np.arange(count)[:, None]
    places = np.where(across, order + f.group * blocks, height + order + own * blocks).ravel()
    diagonal = np.tile((i == j)[~across], count) * 1.0
    if spectral:
        level = built.new(count)
        built.pay(f.weight, level)
        corners = scaled(repeated(level, own), diagonal)
    else:
        corners = built.new(count * own)
        norms = summed(corners, diagonal / 2, own)
        if isinstance(f, NuclearNorm):
            built.pay(f.weight, norms)
        else:
            built.nonnegative(built.constant(f.radius) - norms)
    built.add(PSDCone(side), stacked([np.sqrt(2) * built.rows, corners])[places])
    return built


def _power_cone(f: PowerCone, height: int) -> Expansion:
    """Π wᵢ^αᵢ ≥ u ≥ |z| says that Σ αᵢ u log(wᵢ / u) ≥ 0."""
    count, bases = f.alpha.shape
    built, places = Expansion(height, height), np.arange(height).reshape(count, -1)
    mean, logs, z = built.new(count), built.new(count * bases), built.rows[places[:, -1]]
    built.exponential(logs, repeated(mean, bases), built.rows[places[:, :-1].ravel()])
    built.nonnegative(stacked([mean - z, mean + z, summed(logs, f.alpha.ravel(), bases)]))
    return built


def _relative_entropy(f: RelativeEntropy, height: int) -> Expansion:
    """Newton's steps on the function itself lose the ratio of a pair that vanishes."""
    built = Expansion(height, f.weight.size)
    ceilings = built.new(f.weight.size)
    built.pay(f.weight, ceilings)
    built.exponential(-ceilings, built.rows[::2], built.rows[1::2])
    return built


def _rotated(ends: Indices, f: SecondOrderCone, height: int) -> Expansion:
    built, places = Expansion(height, 0), np.arange(height).reshape(-1, f.size)
    others = places[:, 1:][places[:, 1:] != ends[:, None]]
    head, end = built.rows[places[:, 0]], built.rows[ends]
    built.add(RotatedCone(f.size), head + end, head - end, built.rows[others], count=ends.size)
    return built


def _mirrored_rows(term: Term) -> Indices | None:
    """In ‖(u − v, 2x)‖ ≤ u + v, the row of u − v in each cone: it reads what the head reads."""
    size = term.function.group
    if not (3 <= size <= LONGEST_ROTATED and term.map.explicit):
        return None
    if term.size * term.map.shape[1] <= DENSE_CELLS:
        sizes = np.abs(np.column_stack([term.map.to_dense(), term.offset]))
    else:
        sizes = abs(sp.hstack([term.map.to_sparse(), sp.csr_array(term.offset[:, None])], "csr"))
    heads = sizes[np.arange(term.size) // size * size]
    unlike = (abs(sizes - heads).sum(axis=1) / (heads.sum(axis=1) + TINY)).reshape(-1, size)[:, 1:]
    return (
        np.arange(1, term.size, size) + unlike.argmin(axis=1) if unlike.min() < ROUNDING else None
    )


def _ball(f: Any, height: int) -> Expansion:
    """One of no radius has no inside, and is a point."""
    built, point = Expansion(height, 0), np.repeat(f.radius == 0, f.group)
    zeros = np.zeros(int(point.sum()))
    built.add(Box(zeros, zeros), built.rows[np.flatnonzero(point)])
    if f.radius.any():
        built.add(f.take(np.flatnonzero(f.radius)), built.rows[np.flatnonzero(~point)])
    return built


def _epigraph(f: Epigraph, height: int) -> Expansion:
    inner: Any = f.inner
    size, (added, bound) = height - 1, CEILINGS[type(inner)]
    built = Expansion(height, added * size)
    ceilings, weights = bound(built, inner, built.rows[1:], built.constant(np.ones(size)))
    room = built.rows[:1] + built.constant(np.full(1, f.level))
    built.nonnegative(room - summed(ceilings, weights, weights.size))
    return built


# Each gives lines and weights whose weighted sum is at least the function of r.


def _above_exp(built: Expansion, f: Any, r: Any, one: Any) -> tuple[Any, Vector]:
    t = built.new(r.shape[0])
    built.exponential(*{Exp: (r, one, t), Entropy: (-t, r, one), NegLog: (-t, one, r)}[type(f)])
    return t, f.weight


def _above_logistic(built: Expansion, f: Any, r: Any, one: Any) -> tuple[Any, Vector]:
    t, share = built.new(r.shape[0]), built.new(r.shape[0])
    built.exponential(-t, one, share)
    built.exponential(r - t, one, one - share)
    return t, f.weight


def _above_power(built: Expansion, f: Any, r: Any, one: Any) -> tuple[Any, Vector]:
    t, p, size = built.new(r.shape[0]), f.exponent, r.shape[0]
    lines, share = (
        ((t, one, r), 1 / p) if p > 1 else ((r, one, t), p) if p > 0 else ((t, r, one), 1 / (1 - p))
    )
    built.add(PowerCone(np.tile([share, 1 - share], (size, 1))), *lines, count=size)
    if p > 1 and not f.signed:
        built.nonnegative(r)
    return t, -f.weight if 0 < p < 1 else f.weight


def _above_huber(built: Expansion, f: Any, r: Any, one: Any) -> tuple[Any, Vector]:
    """r = inner + beyond, where `beyond` is paid for at the slope of its side."""
    squares, inner, tail = (built.new(r.shape[0]) for _ in range(3))
    built.add(Paraboloid(2), squares, inner, count=r.shape[0])
    for sign, end in ((1, f.upper), (-1, -f.lower)):
        slopes, finite = np.where(np.isinf(end), 1.0, end), np.isfinite(end) * 1.0
        built.nonnegative(scaled(tail, finite) - scaled(r - inner, sign * slopes))
    built.nonnegative(tail)
    return stacked([squares, tail]), np.concatenate([f.weight / 2, f.weight])


CEILINGS: dict[type, tuple[int, Callable[..., tuple[Any, Vector]]]] = {  # with variables an entry
    Exp: (1, _above_exp),
    Entropy: (1, _above_exp),
    NegLog: (1, _above_exp),
    Logistic: (2, _above_logistic),
    Power: (1, _above_power),
    Huber: (3, _above_huber),
}
RULES: dict[type, Rule] = {
    SumLargest: _sum_largest,
    LambdaMax: _lambda_max,
    NuclearNorm: _singular_values,
    SpectralNorm: _singular_values,
    NuclearBall: _singular_values,
    PowerCone: _power_cone,
    RelativeEntropy: _relative_entropy,
    Epigraph: _epigraph,
    Ball1: _ball,
    Ball2: _ball,
}


def rule_for(term: Term) -> Rule | None:
    function = term.function
    if isinstance(function, SecondOrderCone) and (ends := _mirrored_rows(term)) is not None:
        return partial(_rotated, ends)
    if isinstance(function, Ball1 | Ball2) and function.radius.all():
        return None
    if isinstance(function, PowerCone) and function.group == 3:
        return None
    if isinstance(function, Epigraph) and type(function.inner) not in CEILINGS:
        return None
    return RULES.get(type(function))
