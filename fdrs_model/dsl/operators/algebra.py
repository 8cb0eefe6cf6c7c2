"""What `fm.operator` returns: its shapes, its transposes and its products."""

from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from numbers import Complex, Real
from typing import Any

import cvxpy as cp
import numpy as np

from fdrs_model.dsl.operators.factors import Conjugation, Factor, Scale, chained
from fdrs_model.dsl.operators.product import Multiplier, RealForm, applied
from fdrs_model.linear.packing import Layout, Packed

Shape = tuple[int, ...]


@dataclass(eq=False, repr=False)
class LinearOperator(Multiplier):
    """Known by its products: multiply an expression by it with `@`, on either side."""

    factors: tuple[Factor, ...]  # in the order in which they act
    input_shape: Shape
    output_shape: Shape
    name: str | None
    keeps_vectors_flat: bool  # as `matvec` does, whatever the output's shape
    _forms: dict[tuple[Layout, Shape], RealForm] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.shape = prod(self.output_shape), prod(self.input_shape)

    def __repr__(self) -> str:
        return self.name or super().__repr__()

    @cached_property
    def H(self) -> "LinearOperator":
        """The adjoint, or conjugate transpose."""
        return self._reversed(tuple(factor.H for factor in reversed(self.factors)), "H")

    @cached_property
    def T(self) -> "LinearOperator":
        return self._reversed((Conjugation(), *self.H.factors, Conjugation()), "T")

    def _reversed(self, factors: tuple[Factor, ...], letter: str) -> "LinearOperator":
        name = self.name and (f"({self})" if " " in self.name else self.name) + f".{letter}"
        shapes = self.output_shape, self.input_shape
        return LinearOperator(factors, *shapes, name, self.keeps_vectors_flat)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            return self._after(other)
        x = cp.Expression.cast_to_const(other)
        if x.shape == self.input_shape and not (x.ndim == 1 and self.keeps_vectors_flat):
            return applied(self._form(x, self.input_shape, self.output_shape), x, self.output_shape)
        return self._by_columns(x)

    def _after(self, first: "LinearOperator") -> "LinearOperator":
        shapes = first.output_shape, self.input_shape
        is_flat = self.keeps_vectors_flat and first.keeps_vectors_flat
        may_differ = is_flat or min(map(len, shapes)) < 2
        if first.shape[0] != self.shape[1] or not (may_differ or shapes[0] == shapes[1]):
            raise ValueError(
                f"{self} cannot multiply {first}: it takes shape {shapes[1]}, not {shapes[0]}."
            )
        name = f"{self} @ {first}" if self.name or first.name else None
        factors = first.factors + self.factors
        return LinearOperator(factors, first.input_shape, self.output_shape, name, is_flat)

    def _by_columns(self, x: Any) -> cp.Expression:
        height, width = self.shape
        if x.ndim not in (1, 2) or x.shape[0] != width:
            advice = (
                f"It takes shape {self.input_shape}, or that flattened in C order."
                if len(self.input_shape) > 1
                else f"It takes {width} entries. Flatten an image first, with "
                "cp.vec(X, order='C') or order='F'."
            )
            raise ValueError(f"{self} cannot multiply an expression of shape {x.shape}. {advice}")
        return applied(self._form(x, (width,), (height,)), x, (height, *x.shape[1:]))

    def _form(self, x: Any, takes: Shape, gives: Shape) -> RealForm:
        """One for all like products, so that those of one expression can share a call."""
        source = Layout(takes, x.is_complex())
        if (source, gives) not in self._forms:
            action = chained(self.factors, source.is_complex)
            target = Layout(gives, action.gives_complex)
            packed = Packed(action.forward, action.adjoint, source, target)
            self._forms[source, gives] = RealForm(packed, repr(self))
        return self._forms[source, gives]

    def __mul__(self, scale: Any) -> "LinearOperator":
        if not isinstance(scale, Complex) or not np.isfinite(complex(scale)):
            raise TypeError(f"{self} takes * with a finite number only. Use @ for a product.")
        by = float(scale) if isinstance(scale, Real) else complex(scale)
        name = self.name and f"{by:g} * {self}"
        shapes = self.input_shape, self.output_shape
        return LinearOperator((*self.factors, Scale(by)), *shapes, name, self.keeps_vectors_flat)

    __rmul__ = __mul__

    def __neg__(self) -> "LinearOperator":
        return self * -1.0

    def __rmatmul__(self, expr: Any) -> cp.Expression:
        left = cp.Expression.cast_to_const(expr)
        if left.ndim not in (1, 2) or left.shape[-1] != self.shape[0]:
            raise ValueError(f"An expression of shape {left.shape} cannot multiply {self}.")
        return self.T._by_columns(left.T).T
