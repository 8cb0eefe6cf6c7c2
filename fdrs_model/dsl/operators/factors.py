"""What an operator is a product of: the user's functions, numbers and conjugations.

Each is taken as linear over the reals, with its adjoint in the inner product Re⟨x, y⟩. That covers
complex-linear maps, and also those such as the real FFT.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import prod
from typing import Any, Protocol

import numpy as np

from fdrs_model.dsl.operators.checks import check
from fdrs_model.linear.matrix_free import Operator
from fdrs_model.linear.packing import Layout, Packed

STRAY = 1e-5  # an imaginary part this small is the rounding of an FFT, even in single precision

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Action:
    """A factor on real arrays, or on complex ones. Its functions may write to their arguments."""

    forward: Function
    adjoint: Function
    gives_complex: bool


class Factor(Protocol):
    @property
    def H(self) -> "Factor": ...

    def on(self, is_complex: bool) -> Action | None:
        """None where it changes nothing."""


@dataclass(frozen=True)
class Scale:
    by: complex

    @property
    def H(self) -> "Scale":
        return Scale(self.by.conjugate())

    def on(self, is_complex: bool) -> Action:
        forward, adjoint = (partial(np.multiply, own.by) for own in (self, self.H))
        return Action(forward, adjoint, is_complex or isinstance(self.by, complex))


class Conjugation:
    @property
    def H(self) -> "Conjugation":
        return self

    def on(self, is_complex: bool) -> Action | None:
        return Action(np.conj, np.conj, True) if is_complex else None


@dataclass(frozen=True, eq=False)
class Call:
    """One of the user's functions, held to its shapes."""

    function: Function
    takes: tuple[int, ...]
    gives: tuple[int, ...] | None  # None until a first call has shown it
    word: str
    owner: str

    def __call__(self, x: Any) -> Any:
        try:
            returned = self.function(x.reshape(self.takes))
        except NotImplementedError as error:
            raise ValueError(
                f"{self.owner} has no {self.word}, and FDRS needs both a product and its transpose."
            ) from error
        except Exception as error:
            error.add_note(
                f"This came from the {self.word} of {self.owner}, which was given a {x.dtype} "
                f"array of shape {self.takes}"
                + ("." if self.gives is None else f" and must return one of shape {self.gives}.")
            )
            raise
        y = np.asarray(returned)
        if y.dtype.kind not in "fciub":
            raise TypeError(
                f"The {self.word} of {self.owner} returned a {type(returned).__name__}. "
                "Make it return one array of numbers."
            )
        if y.shape != self.gives and self.gives is not None:
            # Flat stands for any shape, but an image with its axes swapped is a mistake.
            is_flat = y.size in y.shape or y.size in self.gives
            if y.size != prod(self.gives) or not (is_flat or y.size == 1):
                raise ValueError(
                    f"The {self.word} of {self.owner} returned shape {y.shape} for an array of "
                    f"shape {self.takes}. Make it return shape {self.gives}."
                )
        return y


@dataclass(frozen=True, eq=False)
class Given:
    """The user's pair. It is tested when it first meets real arrays, and again for complex ones."""

    forward: Call
    adjoint: Call
    is_real: bool  # by its own dtype, so that it is never given a complex array
    _actions: dict[bool, Action] = field(default_factory=dict)

    @cached_property
    def H(self) -> "Given":
        return Given(self.adjoint, self.forward, self.is_real)

    def on(self, is_complex: bool) -> Action:
        if is_complex not in self._actions:
            action = self._on_complex() if is_complex else self._on_reals()
            source = Layout(self.forward.takes, is_complex)
            target = Layout(self.adjoint.takes, action.gives_complex)
            linear = Operator(
                Packed(action.forward, action.adjoint, source, target), self.forward.owner
            )
            words = self.forward.word, self.adjoint.word
            check(linear, words, is_complex or action.gives_complex)
            self._actions[is_complex] = action
        return self._actions[is_complex]

    def _on_reals(self) -> Action:
        forward = self.forward if self.is_real else for_reals(self.forward)
        image = forward(probe(self.forward, False))
        gives_complex = np.iscomplexobj(image)
        if gives_complex and self.is_real:
            gives_complex = bool(np.abs(image.imag).max() > STRAY * np.abs(image.real).max())
        return Action(forward, self.adjoint, gives_complex)

    def _on_complex(self) -> Action:
        if not self.is_real and _takes(self.forward, True):
            gives_complex = np.iscomplexobj(self.forward(probe(self.forward, True)))
            if _takes(self.adjoint, gives_complex):
                return Action(self.forward, self.adjoint, gives_complex)
        real = self.on(False)
        forward, adjoint = partial(_on_each_part, real), partial(_to_each_part, real)
        return Action(forward, adjoint, True)


def probe(call: Call, is_complex: bool) -> Any:
    layout = Layout(call.takes, is_complex)
    return layout.unpacked(np.random.default_rng(0).standard_normal(layout.size))


def for_reals(call: Call) -> Function:
    """A function that multiplies its argument by a phase in place needs a complex one."""
    return call if _takes(call, False) or not _takes(call, True) else partial(_as_complex, call)


def _takes(call: Call, is_complex: bool) -> bool:
    """Whether it runs on such an array, and drops no imaginary part by accident."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            call(probe(call, is_complex))
        except (TypeError, ValueError, RuntimeError, np.exceptions.ComplexWarning):
            return False
    return True


def _as_complex(call: Call, x: Any) -> Any:
    return call(x.astype(complex))


def _on_each_part(real: Action, z: Any) -> Any:
    first = _own(real.forward(z.real.copy()), real.gives_complex)
    return first + 1j * _own(real.forward(z.imag.copy()), real.gives_complex)


def _to_each_part(real: Action, z: Any) -> Any:
    first = _own(real.adjoint(_own(z, real.gives_complex)), False)
    return first + 1j * real.adjoint(_own(-1j * z, real.gives_complex)).real


def _own(array: Any, is_complex: bool) -> Any:
    """A copy that a function may write to."""
    return np.array(array, complex, order="C") if is_complex else array.real.astype(float, "C")


def chained(factors: tuple[Factor, ...], is_complex: bool) -> Action:
    """The factors in turn, first to last."""
    whole: Action | None = None
    for factor in factors:
        between = is_complex if whole is None else whole.gives_complex
        if (action := factor.on(between)) is None:
            continue
        if whole is not None:
            forward = partial(_in_turn, whole.forward, between, action.forward)
            adjoint = partial(_in_turn, action.adjoint, between, whole.adjoint)
            action = Action(forward, adjoint, action.gives_complex)
        whole = action
    assert whole is not None
    return whole


def _in_turn(first: Function, is_complex: bool, second: Function, x: Any) -> Any:
    return second(_own(first(x), is_complex))
