"""The prox of all proximal terms at once, as layers that are applied one after another."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fdrs_model.engine.program import Candidate
from fdrs_model.functions.base import Separable
from fdrs_model.functions.chain import monotone, sweep_overhead, total_variation
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import EPSILON, Indices, Vector
from fdrs_model.linear.precision import Breakdown
from fdrs_model.linear.prices import price

MOST_EVALUATIONS = 250
RESCALED = 10.0  # under steps this different, the last multiplier is no guide
ON_PLANE = 1e-14  # relative to the sizes that the row adds up


class NoProjection(Breakdown):
    """The plane misses the domain of the other terms, or nearly so."""


class Layer(Protocol):
    @property
    def term(self) -> Term: ...

    @property
    def followed(self) -> bool: ...

    def tie(self, metric: Vector) -> None:
        """Raise the metric, in place, to one that this prox can take."""

    def apply(self, x: Vector, steps: Vector) -> None:
        """The prox, in place."""

    def explain(self, x: Vector, steps: Vector) -> tuple[Vector, Vector]:
        """The same, returning the term's argument there and its subgradient."""


@dataclass(frozen=True, eq=False)
class OnVariable:
    """A term on a plain variable."""

    term: Term
    followed: bool = False  # by a prox that moves its variables on, and keeps its subgradient

    def tie(self, metric: Vector) -> None:
        where = self.term.selection
        assert where is not None
        if self.term.function.group > 1:
            squares = where.scales**2
            metric[where.key] = squares * self.term.function.tie(
                metric[where.key] / squares, np.max
            )

    def _prox(self, x: Vector, steps: Vector) -> tuple[Vector, Vector, Vector]:
        term, where = self.term, self.term.selection
        assert where is not None
        v, own = term.argument(x), where.squares(steps)
        return v, own, term.function.prox(v, own)

    def apply(self, x: Vector, steps: Vector) -> None:
        self.term.assign(x, self._prox(x, steps)[2])

    def explain(self, x: Vector, steps: Vector) -> tuple[Vector, Vector]:
        v, own, point = self._prox(x, steps)
        dual = (v - point) / own
        point = point.copy()  # a prox may return its argument, which is a view of x
        self.term.assign(x, point)
        return point, dual


@dataclass(frozen=True, eq=False)
class OnChain:
    """A term on the differences along x[nodes]: row i is scales[i] times difference links[i].

    It is total variation with slopes −down and up, or with `rising` runs that must be monotone.
    """

    term: Term
    nodes: Indices | slice
    links: Indices | slice
    scales: Vector
    down: Vector
    up: Vector
    runs: list[tuple[slice, int]] | None
    followed: bool  # by another prox, which keeps the order of entries only under one step

    def tie(self, metric: Vector) -> None:
        if self.followed:
            metric[self.nodes] = metric[self.nodes].max()

    def apply(self, x: Vector, steps: Vector) -> None:
        v, weights = np.ascontiguousarray(x[self.nodes]), 1 / steps[self.nodes]
        if self.runs is None:
            x[self.nodes] = total_variation(v, weights, self.down, self.up)
            return
        for run, sign in self.runs:
            v[run] = sign * monotone(sign * v[run], weights[run])
        x[self.nodes] = v

    def explain(self, x: Vector, steps: Vector) -> tuple[Vector, Vector]:
        v = x[self.nodes].copy()
        self.apply(x, steps)
        point = self.scales * np.diff(x[self.nodes])[self.links]
        dual = np.cumsum((x[self.nodes] - v) / steps[self.nodes])[self.links] / self.scales
        assert isinstance(self.term.function, Separable)
        return point, self.term.function.subgradient(point, dual)


class MergedProx:
    """The layers in order, restricted to a slab lower ≤ ⟨a, x⟩ ≤ upper if there is one."""

    def __init__(self, terms: tuple[Term, ...], layers: list[Layer], slab: Term | None) -> None:
        self.terms, self.layers, self.slab = terms, layers, slab
        self._multiplier = self._slope = self._steepest = 0.0
        if slab is not None:
            assert isinstance(slab.function, Separable)
            self._normal = slab.map.adjoint(np.ones(1))
            self._ends = [float((end - slab.offset)[0]) for end in slab.function.interval()]

    def tie(self, metric: Vector) -> Vector:
        for layer in self.layers[::-1] + self.layers[1:]:  # overlapping ties must meet both ways
            layer.tie(metric)
        return metric

    def cost(self) -> float:
        once = sum(price(5, 2 * t.size) + t.function.prox_cost(t.size) for t in self.terms)
        chains = [la.term.size for la in self.layers if isinstance(la, OnChain) and la.runs is None]
        once += sweep_overhead(sum(chains))
        return once * (1 if self.slab is None else 4)

    def layered(self, x: Vector, steps: Vector) -> Vector:
        for layer in self.layers:
            layer.apply(x, steps)
        return x

    def prox(self, v: Vector, steps: Vector) -> Vector:
        return self.layered(v.copy(), steps) if self.slab is None else self._on_slab(v, steps)

    def _on_slab(self, v: Vector, steps: Vector) -> Vector:
        """Find the slab's multiplier by secants from the last one, kept inside a bracket."""
        push = steps * self._normal
        steepest = float(push @ self._normal)
        at, slope = self._multiplier, self._slope
        if not steepest / RESCALED < self._steepest < steepest * RESCALED:
            at, slope = 0.0, steepest
        self._steepest = steepest
        low, high, last = -np.inf, np.inf, None
        for count in range(MOST_EVALUATIONS):
            x = self.layered(v - at * push, steps)
            value, (lower, upper) = float(self._normal @ x), self._ends
            excess = value - (
                upper if at > 0 else lower if at < 0 else min(max(value, lower), upper)
            )
            low, high = (at, high) if excess > 0 else (low, at)
            exact = abs(excess) <= ON_PLANE * np.sqrt((x @ x) * (self._normal @ self._normal))
            if exact or high - low <= 4e-16 * abs(at):
                self._multiplier, self._slope = at, slope
                return x
            if last is not None:
                secant = (last[1] - value) / (at - last[0])
                slope = secant if secant > 1e-3 * slope else slope / 8
            if slope < EPSILON**2 * steepest:  # no multiplier moves x any nearer
                break
            last, guess = (at, value), at + excess / slope
            if lower < upper and guess * at < 0:
                guess = 0.0  # the target changes sides here
            if np.isfinite(high - low) and (not low < guess < high or count % 4 == 3):
                guess = (low + high) / 2
            if guess == at:
                self._multiplier, self._slope = at, slope
                return x
            at = guess
        raise NoProjection

    def explain(self, v: Vector, steps: Vector) -> Candidate:
        """The last prox again, with each term's share of it."""
        found: dict[Term, tuple[Vector, Vector]] = {}
        x = v.copy() if self.slab is None else v - self._multiplier * steps * self._normal
        for layer in self.layers:
            found[layer.term] = layer.explain(x, steps)
        for layer in self.layers:
            if layer.followed and layer.term.selection:
                found[layer.term] = layer.term.argument(x).copy(), found[layer.term][1]
        if self.slab is not None:
            dual = np.array([self._multiplier])
            beyond = self.slab.argument(x) if not dual[0] else dual * np.inf
            found[self.slab] = self.slab.function.prox(beyond, steps[:1]), dual
        return Candidate(x, [found[t][0] for t in self.terms], [found[t][1] for t in self.terms])
