"""A CVXPY problem read into a Model, and an Answer put back in the problem's terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from fdrs_model.canon.affine.atoms import read_affine
from fdrs_model.canon.affine.formulas import compiled
from fdrs_model.canon.affine.walk import Fragment, Reader, Rulebook
from fdrs_model.canon.batching import Batch, shaped_duals
from fdrs_model.canon.expressions.constants import BadData, Data
from fdrs_model.canon.expressions.contents import Survey, survey
from fdrs_model.canon.expressions.curvature import CONCAVE, CONVEX, NotConvex
from fdrs_model.canon.expressions.evaluation import Evaluator
from fdrs_model.canon.expressions.identities import continue_ids, tell_apart
from fdrs_model.canon.expressions.naming import describe, printable
from fdrs_model.canon.expressions.objective_value import ObjectiveValue
from fdrs_model.canon.reductions.base import Reduction
from fdrs_model.canon.rules.atoms import RULES
from fdrs_model.canon.rules.constraints import constrain_leaf, read_constraint
from fdrs_model.canon.rules.lowering import lower
from fdrs_model.canon.rules.objective import Costs
from fdrs_model.canon.templates.costs import SymbolicCosts
from fdrs_model.canon.templates.store import Templates
from fdrs_model.dsl.markers import RoleError
from fdrs_model.dsl.remote import NotByRows, RemoteReading, backend
from fdrs_model.functions.term import Source
from fdrs_model.linear.arrays import LONG, Vector
from fdrs_model.planning.model import Answer, Model

NOT_DCP = "Problem does not follow DCP rules."  # CVXPY's words, which people search for
LIMITING = ("nonneg", "nonpos", "pos", "neg", "PSD", "NSD", "bounds", "boolean")
UNREAD = Fragment(Source(str))
RULEBOOK = Rulebook(read_affine, lower, constrain_leaf, compiled)


@dataclass(eq=False)
class Item:
    """A part of the problem that is read on its own, and again when its parameters change."""

    node: Any
    survey: Survey
    source: Source
    read: Callable[["Item", Reader], None]
    fragment: Fragment = UNREAD
    remote: RemoteReading | None = None
    unfit: bool = False  # for a template, as an attempt has shown


class Reading:
    def __init__(self, problem: cp.Problem) -> None:
        self.problem = problem
        self.sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        objective = problem.objective.expr
        addends = objective.args if isinstance(objective, AddExpression) else [objective]
        self.addends = [self._item(node, self._read_addend) for node in addends]
        self._join_remote_addends()
        distinct = {id(node): node for node in problem.constraints}.values()
        self.constraints = [self._item(node, _read_constraint) for node in distinct]
        parts = self.addends + self.constraints
        _settle_ids(parts, self.constraints)
        leaves: dict[int, Any] = {}
        for leaf in (leaf for item in parts for leaf in item.survey.variables):
            leaves.setdefault(leaf.id, leaf)
        self.variables = list(leaves.values())
        limited = [v for v in self.variables if any(_has(v, name) for name in LIMITING)]
        self.items = parts + [
            Item(v, survey(v), Source(partial(_attributes, v)), _read_attributes) for v in limited
        ]
        self.parameters = list(
            {id(p): p for item in parts for p in item.survey.parameters}.values()
        )
        self.operators = list({id(o): o for item in parts for o in item.survey.operators}.values())
        self.is_complex = any(item.survey.complex for item in parts)
        self.data, self._templates = Data(), Templates()
        self.has_integers = self.data.has_integers = any(item.survey.integer for item in parts)
        self._walked: list[Item] = []  # those with parameters and no template
        self.reader = Reader(self.data, RULEBOOK)
        self._model: Model | None = None
        self.audited = False  # an answer has been held against the user's own constraints
        self.objective: Callable[[Evaluator], float | None] = ObjectiveValue(problem)
        self.reductions: dict[type[Reduction], Reduction] = {}  # of a complex or geometric problem

    @staticmethod
    def _item(node: Any, read: Callable[[Item, Reader], None]) -> Item:
        found = survey(node)
        remote = backend().reading() if found.remote else None
        return Item(node, found, Source(partial(describe, node)), read, remote=remote)

    def _join_remote_addends(self) -> None:
        """As one item, they share each pass over the data."""
        if len(nodes := [item.node for item in self.addends if item.remote]) > 1:
            local = [item for item in self.addends if not item.remote]
            self.addends = [self._item(AddExpression(nodes), self._read_addend), *local]

    @property
    def fragments(self) -> list[Fragment]:
        return [item.fragment for item in self.items]

    def model(self) -> Model:
        """The model at the parameters' present values. Only what they changed is read again."""
        previous, self._model = self._model, None  # a failure leaves everything to be read again
        if self.data.refresh_operators(self.operators) or previous is None:
            previous, self._templates = None, Templates()
            self.data.forget_values()
        changed = self.data.refresh(self.parameters)
        if previous is not None and not changed:
            self._model = previous
            return previous
        self.data.forget_matrices()
        if previous is None or not self._read_again(changed):
            self._read_afresh()
        self._model = self._templates.model()
        if not self.parameters and self.reader.width >= LONG:  # no part is ever read alone
            self.reader.forget_expressions()
            for batch in self.batches:
                batch.release_members()
        return self._model

    @property
    def batches(self) -> list[Batch]:
        return self._templates.batches

    @property
    def is_kept(self) -> bool:
        """Whether the next model draws on an earlier reading."""
        return self._model is not None

    @property
    def last_model(self) -> Model:
        """The one that was read last, without another look at the parameters."""
        return self.model() if self._model is None else self._model

    def invalidate(self) -> None:
        self._model, self.audited = None, False

    def _read_afresh(self) -> None:
        if self.reader.placements or self.items[0].fragment is not UNREAD:
            self.reader = self.reader.scratch()
        for leaf in self.variables:
            self.reader.declare(leaf)
        self.reader.declared = self.reader.width
        self._templates.clear()
        for item in self.items:
            self._read(item)
        self._walked = [item for item in self.items if item.survey.parameters]
        self._arrange()

    def _read_again(self, changed: set[int]) -> bool:
        """Each stale item, into the columns that it had. False if they do not fit or are shared."""
        reader, width = self.reader, self.reader.width
        stale = [i for i in self._walked if not changed.isdisjoint(map(id, i.survey.parameters))]
        if any(i.fragment.lends or (i.remote and i.fragment.columns) for i in stale):
            return False
        reader.forget_parameters()
        if compiled := {item for item in stale if not item.unfit and self._compile(item)}:
            self._walked = [item for item in self._walked if item not in compiled]
            stale = [item for item in stale if item not in compiled]
            self.audited = False
        if spoilt := self._templates.refresh(changed):
            for item in self.items:
                if item.fragment in spoilt:
                    item.unfit = True
                    self._walked.append(item)
                    stale.append(item)
        for item in stale:
            reader.retract(old := item.fragment)
            if self._read(item).columns != old.columns:
                return False
            reader.width = width
        if stale or compiled:
            self._arrange()
        return True

    def _compile(self, item: Item) -> bool:
        """Replace its fragment by a template. Not at the first reading, as most are the last."""
        reader, width, data, new = self.reader, self.reader.width, self.data, None
        odd = (
            item.remote
            or item.fragment.choices
            or item.survey.emptied
            or item.survey.hides_parameters
        )
        if not (odd or data.has_missing or data.has_extended):
            new = self._templates.compiled(reader, item.fragment, partial(item.read, item))
        if new is None:
            item.unfit = True
            return False
        reader.retract(item.fragment)
        item.fragment, reader.width = new, width
        return True

    def _arrange(self) -> None:
        # A problem with no variables gets a column that nothing reads.
        self._templates.arrange(self.fragments, max(self.reader.width, 1))

    def _read(self, item: Item) -> Fragment:
        item.source.lowered, start = (), self.reader.width
        fragment = item.fragment = self.reader.begin(item.source)
        try:
            item.read(item, self.reader)
            if item.survey.emptied and not item.remote:
                _keep_domains(self.reader, item.survey.emptied)
        except NotConvex as reason:
            message = f"{NOT_DCP} It is not convex in {item.source.describe()}: {reason}."
            raise cp.DCPError(message) from None
        except BadData as reason:
            message = f"The term {item.source.describe()} contains {reason}. Remove or replace it."
            raise ValueError(message) from None
        except NotByRows as reason:
            message = f"{item.source.describe()} cannot be solved with its rows on Dask: {reason}."
            raise cp.SolverError(message) from None
        except RoleError as reason:
            raise ValueError(f"{item.source.describe()} cannot have that role: {reason}.") from None
        fragment.columns = range(start, self.reader.width)
        return fragment

    def _read_addend(self, item: Item, reader: Reader) -> None:
        reader.expect(item.node, self.sign)
        costs = (SymbolicCosts if reader.symbolic else Costs)(reader, RULES)
        if item.remote:
            item.remote.add_costs(costs, item.node, float(self.sign))
        else:
            costs.add(item.node, np.array([float(self.sign)]))
        fragment = reader.fragment
        fragment.terms += costs.terms
        fragment.linear, fragment.constant = costs.linear, costs.constant

    def start(self) -> Vector | None:
        """The values that the variables hold, if any does."""
        x = np.zeros(max(self.reader.width, 1))
        loaded = [self.reader.placements[leaf.id].load(x) for leaf in self.variables]
        return x if any(loaded) else None

    def point(self, x: Vector) -> dict[int, Any]:
        return {leaf.id: self.reader.placements[leaf.id].value(x) for leaf in self.variables}

    def duals(self, answer: Answer) -> dict[int, Any]:
        forms = [(item.node, item.fragment.dual) for item in self.constraints]
        return shaped_duals(self.batches, forms, answer.duals)


def _read_constraint(item: Item, reader: Reader) -> None:
    node = item.remote.constraint(reader, item.node) if item.remote else item.node
    reader.fragment.dual = read_constraint(reader, node, item.survey.affine)
    if not (item.survey.affine or item.remote or node.size):
        _keep_domains(reader, tuple(arg for arg in node.args if not arg.is_constant()))


def _read_attributes(item: Item, reader: Reader) -> None:
    constrain_leaf(reader, reader.placements[item.node.id])


def _keep_domains(reader: Reader, nodes: tuple[Any, ...]) -> None:
    """An atom limits its argument even if none of its entries is used."""
    for node in nodes:
        if not survey(node).affine:
            reader.expect(node, CONCAVE if node.is_concave() else CONVEX)
            reader.affine(node)


def _settle_ids(parts: list[Item], constraints: list[Item]) -> None:
    leaves = [leaf for item in parts for leaf in item.survey.variables + item.survey.parameters]
    nodes = [item.node for item in constraints]
    continue_ids(1 + max((node.id for node in leaves + nodes), default=0))
    tell_apart(leaves, lambda leaf: (type(leaf), leaf.shape, leaf.name()))
    tell_apart(nodes, lambda node: (type(node), node.shape, describe(node)))


def _has(leaf: Any, attribute: str) -> bool:
    return (own := leaf.attributes[attribute]) is not None and (
        type(own) is np.ndarray or bool(own)
    )


def _attributes(leaf: Any) -> str:
    names = ", ".join(name for name in LIMITING if _has(leaf, name))
    return f"{printable(leaf.name())} ({names})"
