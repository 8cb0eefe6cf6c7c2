"""What the core knows of data that stay on a cluster. `cluster/` supplies the rest."""

from typing import Any, Protocol


class RemoteNode:
    """An expression with a row for each row of remote data. Its value must never be asked for."""

    shape: tuple[int, ...]


class NotByRows(Exception):
    """What keeps an expression from being summed block by block. The reader adds its name."""


class RemoteReading(Protocol):
    """Reads one addend or constraint that holds remote nodes, at each solve."""

    def add_costs(self, costs: Any, node: Any, sign: float) -> None:
        """Add sign · node to the objective, as terms of the local variables."""

    def constraint(self, reader: Any, node: Any) -> Any:
        """An equal constraint with no remote node."""


class Backend(Protocol):
    """One kind of remote array."""

    def holds(self, array: Any) -> bool: ...

    def matrix(self, array: Any) -> Any:
        """What `fm.operator` returns for it."""

    def reading(self) -> RemoteReading: ...


_installed: list[Backend] = []


def install(backend: Backend) -> None:
    _installed[:] = [backend]


def backend() -> Backend:
    return _installed[0]
