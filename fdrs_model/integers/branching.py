"""Exploring one node at a time: its relaxation, a rounding, and the choice of a branch."""

from dataclasses import replace

import numpy as np

from fdrs_model.integers.incumbent import Incumbent
from fdrs_model.integers.nodes import Branch, Explored, Node
from fdrs_model.integers.relaxation import Relaxation, Relaxed
from fdrs_model.integers.rounding import rounded
from fdrs_model.integers.structure.links import Links
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.linear.arrays import TINY, Vector, largest

FRACTIONAL = 1e-4  # a value nearer to a whole number looks whole, and is then tried as such
LEAST_GAIN = 1e-3  # of the best candidate's, which a branch with no gain counts as
TRIED = 8  # candidates at one node, whose children are solved to learn their gains
RELIABLE = 1  # gains seen on each side of a variable, after which it is not tried
FREE_TRIALS, TRIAL_SHARE = 60, 0.5  # such solves, and their share of the nodes beyond those


class Branching:
    """It branches where the children's bounds should rise most, by what it has seen so far."""

    def __init__(
        self, relaxation: Relaxation, rows: Rows, links: Links, incumbent: Incumbent
    ) -> None:
        self._relaxation, self._rows, self._links = relaxation, rows, links
        self._incumbent, self._integers = incumbent, rows.integers
        self._gains, self._counts = np.zeros((2, 2, rows.integers.size))  # down and up, for a unit
        self._nodes = self._trials = 0
        self._next_rounding = 0

    def _bounds(self, node: Node) -> tuple[Vector, Vector] | None:
        """The integers' bounds after propagation, and the others' by their links alone."""
        lower, upper, own = self._rows.lower.copy(), self._rows.upper.copy(), self._integers
        lower[own], upper[own] = node.lower, node.upper
        if (tight := self._rows.propagated(lower, upper)) is None:
            return None
        lower[own], upper[own] = tight[0][own], tight[1][own]
        self._links.impose(lower, upper)
        return lower, upper

    def explore(self, node: Node) -> Explored:
        incumbent, own = self._incumbent, self._integers
        if (bounds := self._bounds(node)) is None:
            return Explored()
        if ((lower := bounds[0][own]) == (upper := bounds[1][own])).all():
            least = incumbent.offer(lower)
            return Explored(floor=node.bound if least is None else max(least, node.bound))
        self._nodes += 1
        relaxed = self._relaxation.solve(*bounds, incumbent.cutoff)
        self._learn(node, relaxed.bound)
        node = Node(lower, upper, max(node.bound, relaxed.bound))
        x = np.clip(np.zeros(bounds[0].size) if relaxed.x is None else relaxed.x, *bounds)
        if node.bound < incumbent.cutoff:
            self._look_for_whole(x, bounds)
        if node.bound >= incumbent.cutoff:
            return Explored(floor=node.bound)
        node, floor = self._fixed_by_costs(node, relaxed, x[own])
        if (node.lower == node.upper).all():
            return Explored([node], floor)
        return Explored(self._children(node, x, relaxed.bound > -np.inf), floor)

    def _look_for_whole(self, x: Vector, bounds: tuple[Vector, Vector]) -> None:
        """Ever more rarely, and wherever the point looks whole."""
        values = x[self._integers]
        if largest(values - np.round(values)) < FRACTIONAL:
            self._incumbent.offer(np.round(values))
        if self._nodes > self._next_rounding:
            self._next_rounding = 2 * self._nodes + 5
            self.round(x, bounds)

    def round(self, x: Vector, bounds: tuple[Vector, Vector]) -> None:
        if (whole := rounded(self._rows, self._links, x, *bounds)) is not None:
            self._incumbent.offer(whole)

    def _fixed_by_costs(self, node: Node, relaxed: Relaxed, values: Vector) -> tuple[Node, float]:
        """Leaving a bound costs at least its multiplier. With the least bound that is cut off."""
        if relaxed.pulls is None or (room := self._incumbent.cutoff - relaxed.bound) == np.inf:
            return node, np.inf
        pulls = relaxed.pulls[self._integers]
        reach = np.floor(room / (np.abs(pulls) + TINY))
        upper = np.where((pulls < 0) & (values == node.lower), node.lower + reach, np.inf)
        lower = np.where((pulls > 0) & (values == node.upper), node.upper - reach, -np.inf)
        cut = (upper < node.upper) | (lower > node.lower)
        floor = relaxed.bound + (np.abs(pulls) * (reach + 1))[cut].min(initial=np.inf)
        ends = np.maximum(lower, node.lower), np.minimum(upper, node.upper)
        return Node(*ends, node.bound), floor

    def _distances(self, node: Node, x: Vector) -> tuple[Vector, Vector]:
        """Where each variable would be split, and how far each child is from the point. A switch is
        as far from off as what it lets through: its own value may be anything above that over M."""
        values, links = x[self._integers], self._links
        splits = np.clip(np.floor(values + FRACTIONAL**2), node.lower, node.upper - 1)
        distances = np.maximum([values - splits, splits + 1 - values], 0.0)
        excess = links.excess(x)
        for on in (0, 1):
            chosen, shares = links.ons == on, np.full(x.size, -1.0)
            np.maximum.at(shares, links.switches[chosen], excess[chosen] / (largest(excess) + TINY))
            own, shares = distances[1 - on], shares[self._integers]
            least = np.minimum(own, 2 * FRACTIONAL)
            own[:] = np.where(shares < 0, own, np.maximum(shares / 2, least))
        return splits, distances

    def _scores(self, node: Node, distances: Vector) -> Vector:
        usual = self._gains.sum(axis=1) / np.maximum(self._counts.sum(axis=1), 1) + TINY**0.25
        known = self._gains / np.maximum(self._counts, 1)
        gains = distances * np.where(self._counts > 0, known, usual[:, None])
        scores = np.maximum(gains, LEAST_GAIN * gains.min(axis=0).max() + TINY**0.5).prod(axis=0)
        is_open, nearest = node.lower < node.upper, distances.min(axis=0)
        is_fractional = is_open & (nearest > FRACTIONAL)
        if is_fractional.any():
            return np.where(is_fractional, scores, -1.0)
        return np.where(is_open, nearest, -1.0)

    def _children(self, node: Node, x: Vector, may_try: bool) -> list[Node]:
        splits, distances = self._distances(node, x)
        scores, tried = self._scores(node, distances), {}

        def split(k: int) -> list[Node]:
            upper, lower = node.upper.copy(), node.lower.copy()
            upper[k], lower[k] = splits[k], splits[k] + 1
            down = Node(node.lower, upper, node.bound, Branch(k, False, distances[0, k]))
            return [down, Node(lower, node.upper, node.bound, Branch(k, True, distances[1, k]))]

        for k in np.argsort(-scores, kind="stable")[: TRIED * may_try].tolist():
            is_new = distances[:, k].min() > FRACTIONAL and self._counts[:, k].min() < RELIABLE
            is_new &= (
                self._integers[k] not in self._links.switches
            )  # what it lets through says more
            if scores[k] > 0 and is_new and self._trials < FREE_TRIALS + TRIAL_SHARE * self._nodes:
                tried[k] = children = [self._tried(child) for child in split(k)]
                if max(child.bound for child in children) >= self._incumbent.cutoff:
                    return children
        best = int(self._scores(node, distances).argmax())
        children = tried.get(best) or split(best)
        # Switching on settles more than switching off does, and so finds a whole point sooner.
        is_switch = (self._links.switches == self._integers[best]) & (self._links.ons == 1)
        is_up_first = is_switch.any() or distances[1, best] < distances[0, best]
        return children if is_up_first else children[::-1]

    def _tried(self, child: Node) -> Node:
        self._trials += 1
        bounds, cutoff = self._bounds(child), self._incumbent.cutoff
        bound = np.inf if bounds is None else self._relaxation.solve(*bounds, cutoff).bound
        self._learn(child, bound)
        return replace(child, bound=max(bound, child.bound), branch=None)

    def _learn(self, node: Node, bound: float) -> None:
        gain, branch = min(bound, self._incumbent.cutoff) - node.bound, node.branch
        if branch is not None and np.isfinite(gain) and branch.distance > FRACTIONAL:
            self._gains[int(branch.is_up), branch.variable] += max(gain, 0.0) / branch.distance
            self._counts[int(branch.is_up), branch.variable] += 1
