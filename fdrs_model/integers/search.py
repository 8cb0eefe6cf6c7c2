"""One search, from the root's relaxation to the last node."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from fdrs_model.canon.problem import Reading
from fdrs_model.core import native
from fdrs_model.engine.budget import Stop
from fdrs_model.integers.branching import Branching
from fdrs_model.integers.cuts import with_cuts
from fdrs_model.integers.effort import Effort
from fdrs_model.integers.goal import Goal
from fdrs_model.integers.incumbent import Incumbent
from fdrs_model.integers.nodes import Explored, Node
from fdrs_model.integers.quadratic.dives import Dives, is_small
from fdrs_model.integers.quadratic.objective import is_quadratic_program
from fdrs_model.integers.quadratic.program import written
from fdrs_model.integers.relaxation import Relaxation, Relaxed
from fdrs_model.integers.structure.cones import with_cones
from fdrs_model.integers.structure.found import Structure
from fdrs_model.integers.structure.norms import as_square, without_heights
from fdrs_model.integers.structure.perspective import Separated, separated
from fdrs_model.integers.structure.rows import Rows
from fdrs_model.integers.structure.units import LooseRows, loose_apart
from fdrs_model.integers.tree import Tree
from fdrs_model.linear.arrays import Indices, Vector
from fdrs_model.planning.model import Model
from fdrs_model.planning.rewrites.memory import Memory
from fdrs_model.planning.rewrites.slacks.rewrite import without_slacks

CUTS_AFTER = 25  # steps of the search, each a node or a dive: most models are done by then
WORTHWHILE = 0.2  # of the gap, which cuts must close for the search to begin again with them


class RelaxationUnbounded(Exception):
    """The model is then unbounded or infeasible."""


class Search:
    def __init__(
        self, model: Model, integers: Indices, reading: Reading | None, goal: Goal, effort: Effort
    ) -> None:
        """Whole points are held against the user's expressions, if there is a `reading`."""
        whole = np.isin(np.arange(model.size), integers)
        read = own = Structure.of(model, integers)
        smaller, steps, kept = without_slacks(model, Memory(), whole)
        if steps:  # the relaxations take hinges better than rows with slacks
            own = Structure.of(smaller, kept.searchsorted(integers))
        rows, self.links, self.integers = own.rows, own.links, integers
        self.rows, self.effort = rows, effort
        self._bounds = lower, upper = own.lower, own.upper
        self._model = without_heights(own.rest, rows)
        if (squared := as_square(self._model)) is not None:
            self._model, goal = squared, replace(goal, level=smaller.constant)
        self.goal, self.incumbent = goal, Incumbent(reading, read, goal, effort)
        self._is_binary = rows.is_integer & (lower == 0) & (upper == 1)
        ends = self.links.forced(lower, upper, rows)
        self._root = Node(
            ends[0][rows.integers], ends[1][rows.integers], np.inf if own.is_infeasible else -np.inf
        )
        self.has_bounded_integers = bool(np.isfinite(self._root.upper - self._root.lower).all())
        self.tree = Tree(self._root)
        self._is_steered = rows.is_integer.copy()
        self._is_steered[self.links.columns] = True
        self._x = np.zeros(smaller.size)  # the root's solution

    def _relaxation(self, model: Model, loose: LooseRows | None = None) -> Relaxation:
        return Relaxation(
            model, np.flatnonzero(self._is_steered), self._model.size, self.effort, loose
        )

    @cached_property
    def _plain(self) -> Relaxation:
        terms = self._model.terms + self.rows.terms(self._is_steered)
        return self._relaxation(replace(self._model, terms=terms))

    @cached_property
    def _separated(self) -> Separated:
        return separated(self._model, self.links, self._is_binary)

    def _strengthened(self, rows: Rows) -> Relaxation:
        rows, loose = loose_apart(rows, self._x)
        terms = rows.terms(self._is_steered)
        return self._relaxation(with_cones(self._separated, self.links, terms, self._x), loose)

    @cached_property
    def _branching(self) -> Branching:
        return Branching(self._strengthened(self.rows), self.rows, self.links, self.incumbent)

    @cached_property
    def _dives(self) -> Dives | None:
        terms = self._model.terms
        if native is None or not (self.effort.settings.polish and is_quadratic_program(terms)):
            return None
        if not is_small(self.rows, self.links, self._x):
            return None
        program = written(self._separated, self.rows, self.links, self._x)
        return None if program is None else Dives(program, self.goal, self.incumbent, self.effort)

    def _at_root(self, relaxation: Relaxation) -> Relaxed:
        lower, upper, own = self.rows.lower.copy(), self.rows.upper.copy(), self.rows.integers
        lower[own], upper[own] = self._root.lower, self._root.upper
        return relaxation.solve(lower, upper)

    def _explore_root(self) -> Explored:
        """FDRS on the model as it was written."""
        if (relaxed := self._at_root(self._plain)).is_unbounded:
            raise RelaxationUnbounded
        self._x = self._x if relaxed.x is None else relaxed.x
        is_sound = relaxed.x is None or loose_apart(self.rows, self._x)[1] is None
        return Explored(
            [replace(self._root, bound=relaxed.bound if is_sound else -np.inf)], count=0
        )

    def _explore(self, node: Node) -> Explored:
        if node is self._root:
            return self._explore_root()
        if node.is_awkward or self._dives is None:
            return self._branching.explore(node)
        left = (self.effort.settings.max_nodes or np.inf) - self.tree.nodes
        return self._dives.explore(node, left)

    def _try_cuts(self) -> None:
        def relaxed(rows: Rows) -> Relaxed:
            solution = self._at_root(self._strengthened(rows))
            if solution.x is not None:
                self._branching.round(solution.x, self._bounds)
            return solution

        incumbent = self.incumbent
        rows, before, after = with_cuts(self.rows, self.links, self._bounds, relaxed, incumbent)
        gap = incumbent.cutoff - before if incumbent.best else 0.0
        if after > max(before + WORTHWHILE * gap, self.tree.bound):
            self.rows = rows
            self.tree.restart(replace(self._root, bound=after))
            for name in ("_branching", "_dives"):
                vars(self).pop(name, None)

    def run(self, held: Vector | None, report: Callable[["Search"], None]) -> None:
        """Until no node is open, or `Stop`. The `held` point is tried as a first incumbent."""
        incumbent, tree = self.incumbent, self.tree
        if held is not None:
            incumbent.offer(np.round(held[self.integers]))
        for step in count():
            if step == CUTS_AFTER and native is not None and tree.bound < incumbent.cutoff:
                self._try_cuts()
            if (node := tree.next(incumbent.cutoff)) is None:
                return
            if tree.nodes >= (self.effort.settings.max_nodes or np.inf):
                raise Stop("max_nodes")
            self.effort.heed()
            tree.add(self._explore(node))
            report(self)
