"""CVXPY tells objects apart by ids that each process counts from 1, so unpickled ones can clash."""

from collections.abc import Callable, Iterable
from typing import Any

from cvxpy.lin_ops import lin_utils


def next_id() -> int:
    return int(lin_utils.ID_COUNTER.count)


def continue_ids(first: int) -> None:
    """Hand out no id below this one from now on."""
    if next_id() < first:
        lin_utils.ID_COUNTER.count = first


def tell_apart(nodes: Iterable[Any], marks: Callable[[Any], object]) -> None:
    """Renumber what shares an id with something else. Those with equal marks are copies."""
    owners: dict[int, Any] = {}
    for node in nodes:
        owner = owners.setdefault(node.id, node)
        if owner is not node and marks(owner) != marks(node):
            node.id = lin_utils.get_id()
