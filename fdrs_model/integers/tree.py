"""The open nodes, and the bound that they prove."""

import heapq
from itertools import count

import numpy as np

from fdrs_model.integers.nodes import Explored, Node
from fdrs_model.linear.memory import memory_budget

NODE_BYTES = 600  # beside its bounds
PLUNGE = 0.5  # of the way from the least bound to the cutoff, up to which a child goes next


class Tree:
    """It takes the node of least bound, and then its children for as long as they promise. Once
    the nodes fill their memory it goes depth first, which opens next to no more."""

    def __init__(self, root: Node) -> None:
        self._waiting: list[tuple[float, int, Node]] = []
        self._path, self._order = [root], count()
        self._most = memory_budget() / (NODE_BYTES + root.lower.nbytes + root.upper.nbytes)
        self._present = np.inf  # the bound of the node that is being explored
        self.floor = np.inf  # the least bound of all that is closed
        self.nodes = 0

    @property
    def bound(self) -> float:
        waiting = self._waiting[0][0] if self._waiting else np.inf
        return min(self.floor, self._present, waiting, *(node.bound for node in self._path))

    def next(self, cutoff: float) -> Node | None:
        """None once every node is closed."""
        while self._path or self._waiting:
            if self._path and len(self._waiting) < self._most:
                *others, last = self._path
                for node in others:
                    self._wait(node)
                self._path, least = [last], self.bound
                if last.bound > least + PLUNGE * (cutoff - least) > -np.inf:
                    self._wait(last)  # before it leaves the path, so that Ctrl-C loses no node
                    self._path.pop()
            node = self._path[-1] if self._path else self._waiting[0][2]
            self._present = node.bound
            self._path.pop() if self._path else heapq.heappop(self._waiting)
            if node.bound < cutoff:
                return node
            self.floor, self._present = min(self.floor, node.bound), np.inf
        return None

    def restart(self, root: Node) -> None:
        """The new root holds every point, so its bound alone counts."""
        self._waiting, self._path, self.floor = [], [root], np.inf

    def _wait(self, node: Node) -> None:
        heapq.heappush(self._waiting, (node.bound, -next(self._order), node))

    def add(self, explored: Explored) -> None:
        for node in explored.children:
            is_waiting = explored.is_settled and len(self._waiting) < self._most
            self._wait(node) if is_waiting else self._path.append(node)
        self.floor, self._present = min(self.floor, explored.floor), np.inf
        self.nodes += explored.count
