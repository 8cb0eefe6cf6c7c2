"""What the rewrites of one problem made last time, for the parts that have not changed."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Memory:
    """One result a topic. Terms and maps compare by identity, so they serve as keys."""

    def __init__(self) -> None:
        self._last: dict[object, tuple[object, Any]] = {}

    def holds(self, topic: object, key: object) -> bool:
        return topic in self._last and self._last[topic][0] == key

    def note(self, topic: object, key: object) -> None:
        self._last[topic] = key, None

    def recall(self, topic: object, key: object, compute: Callable[[], T]) -> T:
        if not self.holds(topic, key):
            self._last[topic] = key, compute()
        return self._last[topic][1]
