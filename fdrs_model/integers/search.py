"""One search, from the root's relaxation to the last node."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fdrs_model.canon.problem import Reading
from fdrs_model.core import native
from fdrs_model.engine.budget import Stop
from fdrs_model.integers.branching import Branching
from fdrs_model.integers.effort import Effort
from fdrs_model.integers.goal import Goal
from fdrs_model.integers.incumbent import Incumbent
from fdrs_model.integers.nodes import Explored, Node
from fdrs_model.integers.quadratic.dives import Dives
from fdrs_model.integers.quadratic.program import is_quadratic_program, written
from fdrs_model.integers.relaxation import Relaxation
from fdrs_model.integers.structure.cones import with_cones
from fdrs_model.integers.structure.links import links_of
from fdrs_model.integers.structure.norms import as_square, without_heights
from fdrs_model.integers.structure.perspective import Separated, separated
from fdrs_model.integers.structure.rows import apart
from fdrs_model.integers.tree import Tree
from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.planning.model import Model

MOST_COLUMNS, MOST_ROWS = 3000, 6000  # for active-set steps, whose pivots are dense


class RelaxationUnbounded(Exception):
    """The model is then unbounded or infeasible."""


class Search:
    def __init__(
        self, model: Model, integers: Indices, reading: Reading | None, goal: Goal, effort: Effort
    ) -> None:
        """Whole points are held against the user's expressions, if there is a `reading`."""
        rest, rows = apart(model, integers)
        tight = rows.propagated(rows.lower, rows.upper)
        (lower, upper), own = tight or (rows.lower, rows.upper), rows.integers
        self.rows, self.effort = rows, effort
        self.links = links_of(rows, rest.terms, lower, upper)
        self._is_binary = rows.is_integer & (lower == 0) & (upper == 1)
        self._model = without_heights(rest, rows)
        if (squared := as_square(self._model)) is not None:
            self._model, goal = squared, replace(goal, level=model.constant)
        self.goal, self.incumbent = goal, Incumbent(reading, rest, rows, self.links, goal, effort)
        self._root = Node(lower[own], upper[own], -np.inf if tight else np.inf)
        self.has_bounded_integers = bool(np.isfinite(upper[own] - lower[own]).all())
        self.tree = Tree(self._root)
        self._is_steered = rows.is_integer.copy()
        self._is_steered[self.links.columns] = True
        self._x = np.zeros(model.size)  # the root's solution

    def _relaxation(self, model: Model) -> Relaxation:
        steered = np.flatnonzero(self._is_steered)
        return Relaxation(model, steered, self._model.size, self.effort)

    @cached_property
    def _plain(self) -> Relaxation:
        terms = self._model.terms + self.rows.terms(self._is_steered)
        return self._relaxation(replace(self._model, terms=terms))

    @cached_property
    def _separated(self) -> Separated:
        return separated(self._model, self.links, self._is_binary)

    @cached_property
    def _branching(self) -> Branching:
        relaxation, parts = self._plain, self._separated
        if parts.weights.any() or parts.limits or (parts.model.linear != self._model.linear).any():
            model = with_cones(parts, self.links, self.rows.terms(self._is_steered), self._x)
            relaxation = self._relaxation(model)
        return Branching(relaxation, self.rows, self.links, self.incumbent)

    @cached_property
    def _dives(self) -> Dives | None:
        terms = self._model.terms
        if native is None or not (self.effort.settings.polish and is_quadratic_program(terms)):
            return None
        if self._model.size > MOST_COLUMNS or self.rows.low.size > MOST_ROWS:
            return None
        program = written(self._separated, self.rows, self.links, self._x)
        return None if program is None else Dives(program, self.goal, self.incumbent, self.effort)

    def _explore_root(self, root: Node) -> Explored:
        """FDRS on the model as it was written."""
        lower, upper, own = self.rows.lower.copy(), self.rows.upper.copy(), self.rows.integers
        lower[own], upper[own] = root.lower, root.upper
        relaxed = self._plain.solve(lower, upper)
        if relaxed.is_unbounded:
            raise RelaxationUnbounded
        self._x = self._x if relaxed.x is None else relaxed.x
        return Explored([replace(root, bound=relaxed.bound)], count=0)

    def run(self, held: Vector | None, report: Callable[["Search"], None]) -> None:
        """Until no node is open, or `Stop`. The `held` point is tried as a first incumbent."""
        incumbent, tree = self.incumbent, self.tree
        if held is not None:
            incumbent.offer(np.round(held[self.rows.integers]))
        while (node := tree.next(incumbent.cutoff)) is not None:
            if tree.nodes >= (self.effort.settings.max_nodes or np.inf):
                raise Stop("max_nodes")
            self.effort.heed()
            tree.add(self._explore_root(node) if node is self._root else self._explore(node))
            report(self)

    def _explore(self, node: Node) -> Explored:
        if node.is_awkward or self._dives is None:
            return self._branching.explore(node)
        return self._dives.explore(
            node, (self.effort.settings.max_nodes or np.inf) - self.tree.nodes
        )
