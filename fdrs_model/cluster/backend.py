"""Dask, as the core's backend for remote data."""

from typing import Any

from fdrs_model.cluster.leaves import RemoteMatrix
from fdrs_model.cluster.passes.chunks import is_dask
from fdrs_model.cluster.reading.addends import Remote


class DaskBackend:
    def holds(self, array: Any) -> bool:
        return is_dask(array)

    def matrix(self, array: Any) -> RemoteMatrix:
        return RemoteMatrix(array)

    def reading(self) -> Remote:
        return Remote()
