"""Sums of scalar monomials, as loops write them, gathered into a matrix of exponents."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from math import log
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.elementwise.power import Power, PowerApprox

from fdrs_model.canon.affine.variables import kept_positions
from fdrs_model.canon.expressions.building import added, constant, product
from fdrs_model.canon.expressions.evaluation import dense
from fdrs_model.linear.csr import from_sorted

SIGNS = {multiply: 1.0, MulExpression: 1.0, DivExpression: -1.0}  # of the second factor's exponents


@dataclass(eq=False)
class Monomial:
    level: float  # the logarithm of its coefficient
    exponents: dict[tuple[int, int], float]  # by the id of a leaf's logarithm, and the entry


class Monomials:
    def __init__(self, logarithm: Callable[[Any], Any]) -> None:
        self._logarithm = logarithm
        self._known: dict[int, Monomial | None] = {}
        self._leaves: dict[int, Any] = {}

    def of(self, node: Any) -> Monomial | None:
        """None unless the scalar is a product of powers of positive numbers and entries."""
        if id(node) not in self._known:
            self._known[id(node)] = self._found(node)
        return self._known[id(node)]

    def _found(self, node: Any) -> Monomial | None:
        kind, args = type(node), node.args
        if node.shape and node.size != 1:
            return None
        if kind is cp.Constant:
            value = dense(node.value).item()
            return Monomial(log(value), {}) if np.isrealobj(value) and value > 0 else None
        if not args:
            return self._entry(node, 0)
        if kind is index and not args[0].args:
            return self._entry(args[0], node.numeric([kept_positions(args[0].shape)]).item())
        if kind in SIGNS and (left := self.of(args[0])) and (right := self.of(args[1])):
            sign, exponents = SIGNS[kind], dict(left.exponents)
            for key, exponent in right.exponents.items():
                exponents[key] = exponents.get(key, 0.0) + sign * exponent
            return Monomial(left.level + sign * right.level, exponents)
        fixed = kind in (Power, PowerApprox) and type(node.p) is cp.Constant
        if fixed and (base := self.of(args[0])):
            p = float(node.p.value)
            return Monomial(p * base.level, {key: p * own for key, own in base.exponents.items()})
        return None

    def _entry(self, leaf: Any, position: int) -> Monomial | None:
        if not (getattr(leaf, "attributes", {}).get("pos")):
            return None
        logarithm = self._logarithm(leaf)
        self._leaves[id(logarithm)] = logarithm
        return Monomial(0.0, {(id(logarithm), position): 1.0})

    def logarithms(self, monomials: list[Monomial]) -> Any:
        """The vector of them, as an affine expression."""
        cells: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        for row, monomial in enumerate(monomials):
            for (key, column), exponent in monomial.exponents.items():
                if exponent:
                    cells[key].append((row, column, exponent))
        height = len(monomials)
        args = [constant(np.array([monomial.level for monomial in monomials]))]
        scalars: list[Any] = []
        shared: list[tuple[int, int, float]] = []  # the scalars' cells, in one matrix
        for key, own in cells.items():
            if (leaf := self._leaves[key]).shape:
                vector = leaf if leaf.ndim == 1 else cp.vec(leaf, order="F")
                args.append(_product(own, height, vector))
            else:
                shared += [(row, len(scalars), exponent) for row, _, exponent in own]
                scalars.append(leaf)
        if scalars:
            args.append(_product(shared, height, cp.hstack(scalars)))
        return added(args, (height,))


def _product(cells: list[tuple[int, int, float]], height: int, vector: Any) -> Any:
    rows, columns, values = map(np.array, zip(*sorted(cells), strict=True))
    return product(from_sorted(rows, columns, values, (height, vector.size)), vector)
