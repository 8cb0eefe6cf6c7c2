"""The options of a solve, validated once."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Settings:
    eps_abs: float = 1e-8
    eps_rel: float = 1e-5
    max_iters: int = 50_000
    time_limit: float | None = None
    warm_start: bool = True
    verbose: bool = False
    step: float | None = None
    relaxation: Any = None
    plain: bool = False
    polish: bool = True
    callback: Callable[[Any], Any] | None = None
    mip_gap: float = 1e-4
    max_nodes: int | None = None

    def __post_init__(self) -> None:
        for name in ("eps_abs", "eps_rel", "mip_gap"):
            self._require(name, "a finite number, zero or more", lambda v: 0 <= v < np.inf)
        if self.eps_abs == self.eps_rel == 0:
            raise ValueError("eps_abs and eps_rel cannot both be zero: no answer is exact.")
        for name in ("max_iters", *["max_nodes"] * (self.max_nodes is not None)):
            self._require(
                name, "a whole number, 1 or more", lambda v: 1 <= v < np.inf and v == int(v)
            )
        if self.time_limit is not None:
            self._require("time_limit", "a positive number of seconds", lambda v: v > 0)
        if self.step is not None and not self.plain:  # the plain iteration states its own ranges
            self._require("step", "a positive, finite number", lambda v: 0 < v < np.inf)
        if self.relaxation is not None and not self.plain:
            meaning = "a number in (0, 2), or with plain=True a sequence"
            self._require("relaxation", meaning, lambda v: 0 < v < 2)
        for name in ("warm_start", "verbose", "plain", "polish"):
            if not isinstance(value := getattr(self, name), Integral | np.bool_ | None):
                raise ValueError(f"{name} must be True or False, and is {value!r}.")
        if self.callback is not None and not callable(self.callback):
            raise ValueError(
                f"callback must be a function of one argument, and is {self.callback!r}."
            )

    def _require(self, name: str, meaning: str, holds: Callable[[Any], bool]) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not holds(value):
            raise ValueError(f"{name} must be {meaning}, and is {value!r}.")

    @property
    def tolerance(self) -> float:
        """What the reported residuals must fall below."""
        return max(self.eps_abs, self.eps_rel)
