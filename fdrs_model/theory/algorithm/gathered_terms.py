"""A Program's terms, gathered into the f and the g of the plain iteration."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.engine.program import Program
from fdrs_model.functions.base import Function
from fdrs_model.functions.custom import Custom
from fdrs_model.functions.interface import Proximable, Smooth
from fdrs_model.functions.term import Term
from fdrs_model.linear.accumulation import add_block
from fdrs_model.linear.arrays import Vector, largest
from fdrs_model.linear.base import LinearMap
from fdrs_model.linear.selection import Selection
from fdrs_model.theory.algorithm.curvature import Product, largest_eigenvalue

MEMBERSHIP = 1e-10  # a point this near a domain, for its size, left it only by rounding
EIGENVALUE_SIDE = 1500  # beyond this an eigenvalue takes seconds, and zero is a valid modulus
FLAT = 1e-12  # an eigenvalue this far below the largest is rounding


@dataclass(frozen=True, eq=False)
class Slot:
    """Where a proximal term sits in u: its argument is where @ u + offset."""

    index: int  # in the program's proximal terms
    term: Term
    where: Selection
    offset: Vector
    copied: bool

    @cached_property
    def squares(self) -> Vector:
        return self.term.function.tie(self.where.scales**2)

    def argument(self, u: Vector) -> Vector:
        return self.where.apply(u) + self.offset

    def point(self, v: Vector, step: float) -> Vector:
        """The prox point, in the term's own argument."""
        return self.term.function.prox(self.argument(v), step * self.squares)

    def dual(self, subgradient: Vector) -> Vector:
        """The term's own subgradient, from one of f."""
        return subgradient[self.where.key] / self.where.scales

    def lipschitz(self) -> float | None:
        """Of the gradient in u, if there is one."""
        function, scales = self.term.function, self.where.scales
        if isinstance(function, Custom):
            own = function.function.lipschitz
            return None if own is None else function.weight * own * largest(self.squares)
        if not _has_bound(function):
            return None
        curvature = function.curvature()
        if curvature.ndim == 1:
            return largest(curvature * self.squares)
        return largest_eigenvalue(lambda d: scales * (curvature @ (scales * d)), scales.size)

    def value(self, u: Vector) -> float:
        function, argument = self.term.function, self.argument(u)
        if isinstance(function, Custom):  # the user's value knows the domain, which adapters hide
            return Custom.value(function, argument)
        if (domain := function.domain()) is not None:
            inside = domain.prox(argument, np.ones(argument.size))
            size = max(largest(argument), largest(self.offset))
            if largest(inside - argument) > MEMBERSHIP * size:
                return np.inf
            argument = inside
        with np.errstate(divide="ignore"):  # a barrier is infinite on its domain's edge
            return function.value(argument)


class ProximalSum(Proximable):
    """f: the proximal terms but the equalities, each on its own entries of u."""

    def __init__(self, slots: list[Slot], size: int) -> None:
        self.slots, self.size = slots, size

    def value(self, x: Vector) -> float:
        return float(sum(slot.value(np.asarray(x, dtype=float)) for slot in self.slots))

    def prox(self, v: Vector, step: float) -> Vector:
        v = np.asarray(v, dtype=float)
        u = v.copy()
        for slot in self.slots:
            slot.where.assign(u, slot.point(v, step) - slot.offset)
        return u

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        known = [own for slot in self.slots if (own := slot.lipschitz()) is not None]
        return max(known) if len(known) == len(self.slots) else None

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        moduli = np.zeros(self.size)
        for slot in self.slots:
            moduli[slot.where.key] = slot.term.function.convexity() * slot.squares
        return float(moduli.min())


class SmoothSum(Smooth):
    """g: the constant, linear, ridge and smooth terms. It reads only the x part of u."""

    def __init__(self, program: Program, copies: LinearMap | None) -> None:
        self.program, self.copies = program, copies
        self.size = program.size + (0 if copies is None else copies.shape[0])

    def value(self, x: Vector) -> float:
        return self.program.smooth_value(np.asarray(x, dtype=float)[: self.program.size])

    def gradient(self, x: Vector) -> Vector:
        return self._padded(self.program.gradient(np.asarray(x, dtype=float)[: self.program.size]))

    def _padded(self, x: Vector) -> Vector:
        return x if self.copies is None else np.concatenate([x, np.zeros(self.size - x.size)])

    @property
    def curvature_product(self) -> Product | None:
        """d ↦ Hd for the sum H of the terms' curvature bounds, if each has one."""
        bounded = all(_has_bound(term.function) for term in self.program.smooth)
        return self._curvature_times if bounded else None

    @cached_property
    def _curvatures(self) -> list[Any]:
        return [term.function.curvature() for term in self.program.smooth]

    def _curvature_times(self, d: Vector) -> Vector:
        d = d[: self.program.size]
        total = self.program.ridge * d
        for term, curvature in zip(self.program.smooth, self._curvatures, strict=True):
            term.map.add_adjoint(_times(curvature, term.map.apply(d)), total)
        return self._padded(total)

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        if not self.program.smooth:
            return largest(self.program.ridge)
        product = self.curvature_product
        return None if product is None else largest_eigenvalue(product, self.size)

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return self._convexity_in_x if self.copies is None else 0.0

    @cached_property
    def strong_convexity_on_v(self) -> float:
        """The modulus along V, which is all that the rates need: there the copies follow x."""
        B = self.copies
        if B is None or not self._convexity_in_x:
            return self._convexity_in_x
        stretch = largest_eigenvalue(lambda d: B.adjoint(B.apply(d)), B.shape[1])
        return self._convexity_in_x / (1 + stretch)

    @cached_property
    def _convexity_in_x(self) -> float:
        program = self.program
        if not program.smooth or program.size > EIGENVALUE_SIDE:
            diagonal = program.ridge.copy()
            for term in program.smooth:
                if term.selection is not None:
                    moduli = np.full(term.size, term.function.convexity())
                    diagonal += term.selection.squares_adjoint(moduli)
            return float(diagonal.min())
        floor = np.diag(program.ridge.astype(float))
        for term in program.smooth:
            function = term.function
            own: Any = function.curvature() if function.quadratic else function.convexity()
            if np.ndim(own) == 2 and term.selection is not None:
                add_block(floor, own.toarray() if sp.issparse(own) else own, term.selection)
            elif np.ndim(own) < 2 and np.any(own) and term.map.explicit:
                floor += term.map.gram(own * np.ones(term.size))
        spectrum = np.linalg.eigvalsh(floor)
        least = float(spectrum[0]) if spectrum[0] > FLAT * spectrum[-1] else 0.0
        return max(least, float(program.ridge.min()))


def _has_bound(function: Function) -> bool:
    return function.smooth and getattr(function, "lipschitz_known", True)


def _times(curvature: Any, d: Vector) -> Vector:
    return curvature * d if curvature.ndim == 1 else curvature @ d
