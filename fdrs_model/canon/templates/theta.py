"""θ = (1, the entries of the constant expressions that templates use), kept up to date."""

from collections import defaultdict
from typing import Any

import numpy as np

from fdrs_model.canon.affine.atoms import LARGEST_FACTOR
from fdrs_model.canon.affine.symbols import Symbols
from fdrs_model.canon.expressions.constants import BadData
from fdrs_model.canon.expressions.contents import survey
from fdrs_model.linear.arrays import Indices, Mask


class Theta:
    def __init__(self, symbols: Symbols) -> None:
        self.values = np.ones(1)
        self._symbols = symbols
        self._weights = np.zeros(0, dtype=np.intp)
        self._used: set[int] = set()
        self._by_parameter: dict[int, list[tuple[Any, slice]]] = defaultdict(list)

    def follow(self, factors: Indices) -> None:
        """From now on, keep these entries up to date. Parts that found no template left others."""
        starts = self._symbols.starts
        if weights := set(self._symbols.weights).intersection(factors.tolist()):
            self._weights = np.append(self._weights, list(weights))
        self.values = np.concatenate([self.values, np.zeros(starts[-1] - self.values.size)])
        for k in set((np.searchsorted(starts, factors, "right") - 1).tolist()) - self._used:
            self._used.add(k)
            source = self._symbols.sources[k], slice(starts[k], starts[k + 1])
            for parameter in survey(source[0]).parameters:
                self._by_parameter[id(parameter)].append(source)
            self._load([source])

    def refresh(self, changed: set[int]) -> None:
        followed = self._by_parameter
        self._load([source for key in changed & followed.keys() for source in followed[key]])

    def _load(self, sources: list[tuple[Any, slice]]) -> None:
        values, entries = self.values, self._symbols.data.entries
        for node, span in sources:
            try:
                values[span] = entries(node)
            except BadData:
                values[span] = np.nan

    def unusable(self) -> Mask | None:
        """Any entries that are huge or NaN, or weights that are not positive: only the walk knows
        what those mean. A weight belongs to one template, so it is reported once."""
        values, weights = self.values, self._weights
        signs_hold = not (weights.size and np.count_nonzero(values[weights] <= 0))
        if signs_hold and np.count_nonzero(np.abs(values) <= LARGEST_FACTOR) == values.size:
            return None
        unusable = ~(np.abs(values) <= LARGEST_FACTOR)
        unusable[weights] |= values[weights] <= 0
        self._weights = weights[~unusable[weights]]
        return unusable
