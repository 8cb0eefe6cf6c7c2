"""What the tree and the ways of exploring it say to each other."""

from dataclasses import dataclass, field

import numpy as np

from fdrs_model.linear.arrays import Vector


@dataclass(frozen=True, eq=False)
class Branch:
    """How a node came from its parent."""

    variable: int  # among the integers
    is_up: bool
    distance: float  # from the parent's solution


@dataclass(frozen=True, eq=False)
class Node:
    """The points whose integers lie within these bounds. None of them costs less than `bound`."""

    lower: Vector
    upper: Vector
    bound: float = -np.inf
    branch: Branch | None = None
    is_awkward: bool = False  # the active-set steps could not decide it


@dataclass(frozen=True, eq=False)
class Explored:
    """Every point of a node lies in one of the `children`, or costs at least `floor`."""

    children: list[Node] = field(default_factory=list)  # the most promising is last
    floor: float = np.inf
    count: int = 1  # of the nodes that were solved
    is_settled: bool = False  # the children are left from a long dive, so none need go next
