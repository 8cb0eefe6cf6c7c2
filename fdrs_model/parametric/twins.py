"""A private copy of a problem, on which instances are solved without a trace on the user's."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.constants import CallbackParam
from cvxpy.expressions.leaf import Leaf

from fdrs_model.canon.answers.writing import ADVICE
from fdrs_model.canon.caller import collected
from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.dsl.custom import CustomAtom
from fdrs_model.dsl.operators.product import OperatorProduct
from fdrs_model.dsl.remote import RemoteNode
from fdrs_model.parametric.evaluation import inputs
from fdrs_model.solving.scope import with_room


def nodes(problem: cp.Problem) -> Iterator[Any]:
    seen, pending = set(), [problem.objective, *problem.constraints]
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            yield node
            ends = node.attributes["bounds"] or () if Leaf in type(node).__mro__ else ()
            pending += inputs(node) + [end for end in ends if isinstance(end, cp.Expression)]


def runs_users_code(problem: cp.Problem) -> bool:
    """Which may not expect several threads. A cluster is kept busy by one."""
    return any(isinstance(own, CustomAtom | OperatorProduct | RemoteNode) for own in nodes(problem))


@dataclass(frozen=True, eq=False)
class Twin:
    """It shares the data and the other parameters. Its lists are in the order of the user's."""

    problem: cp.Problem
    parameters: list[Any]
    variables: list[Any]

    @staticmethod
    @with_room
    def of(problem: cp.Problem, parameters: list[Any], variables: list[Any]) -> "Twin":
        shared: dict[int, Any] = {}
        own = set(map(id, parameters))
        for node in nodes(problem):
            if isinstance(node, CallbackParam) and id(node) in own:
                attributes = {name: mark for name, mark in node.attributes.items() if mark}
                shared[id(node)] = cp.Parameter(node.shape, node.name(), **attributes)
            elif isinstance(node, Leaf) and not (isinstance(node, cp.Variable) or id(node) in own):
                shared[id(node)] = node
            elif isinstance(node, CustomAtom | OperatorProduct):
                held = node.function if isinstance(node, CustomAtom) else node.operator
                shared[id(held)] = held
        parts = problem.objective, problem.constraints, parameters, variables
        objective, constraints, *leaves = copy.deepcopy(parts, shared)
        return Twin(cp.Problem(objective, constraints), *leaves)

    def set(self, values: list[Any]) -> None:
        """They have been checked."""
        for parameter, value in zip(self.parameters, values, strict=True):
            parameter.save_value(np.array(value))

    def solve(self, values: list[Any], options: dict[str, Any]) -> list[str]:
        """Returns its warnings. Ctrl-C, which a solve takes for a limit, is raised again."""
        self.set(values)
        token = collected.set(messages := list[str]())
        try:
            self.problem.solve(method="fdrs", **options)
        finally:
            collected.reset(token)
        if any(ADVICE["interrupt"] in message for message in messages):
            raise KeyboardInterrupt
        return messages

    def point(self) -> list[Any]:
        """None for a variable that has no value."""
        held = (v.value if v.sparse_idx is None else v.value_sparse for v in self.variables)
        return [None if own is None else dense(own) for own in held]
