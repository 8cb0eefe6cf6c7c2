"""Random expressions over all atoms, whose values are known at one feasible point."""

import cvxpy as cp
import numpy as np

from tests.generator import parts
from tests.generator.writer import dense, entries


class Terms:
    def __init__(self, writer):
        self.writer, self.rng = writer, writer.rng
        self.wide = self.rng.random() < 0.7  # else only vectors, and the commonest atoms
        self.complex = self.wide and self.rng.random() < 0.12
        self.atoms = writer.pick(parts.FAMILIES)
        self.x = None

    def declare_variables(self):
        kinds = [parts.REAL if self.wide else parts.VECTORS] * self.rng.integers(1, 3)
        kinds += [parts.COMPLEX if self.complex else parts.VECTORS]
        self.x = cp.hstack([self.variable(own) for own in kinds])

    def variable(self, kinds):
        """Its entries as a real vector."""
        shape, attributes = self.writer.pick(kinds)(int(self.rng.integers(3, 7)))
        expr = self.writer.variable(shape, **attributes)
        leaf = self.writer.made.variables[-1]
        value = self.rng.uniform(0.5, 1.5, leaf.shape)
        value = value * np.exp(1j * value) if leaf.is_complex() else value
        if self.writer.like is None:
            leaf.save_value(dense(leaf.project(-value if leaf.is_nonpos() else value)))
        return entries(expr)

    def product(self, rows):
        rng, shape = self.rng, (rows, self.x.size)
        kept = rng.random(shape) < rng.choice([0.4, 1.0])
        kept[:, 0] |= ~kept.any(axis=1)
        if not self.wide or rng.random() < 0.5:
            return self.writer.datum(rng.standard_normal(shape) * kept) @ self.x
        counts, store = 1.0 * rng.integers(1, 4, shape) * kept, self.writer.pick(parts.STORAGE)
        stored = cp.Expression.cast_to_const(
            self.writer.datum(store(counts) if self.writer.like else counts)
        )
        return (-stored) @ self.x / 2

    def affine(self, target=None):
        """At the known point it equals `target`, by default a vector in [0.5, 1.5]."""
        if target is None:
            target = self.rng.uniform(0.5, 1.5, self.rng.integers(3, 6))
        draw = self.rng.random()
        if draw < 0.3 and self.x.size >= target.size:
            start = self.rng.integers(self.x.size - target.size + 1)
            linear = self.x[start : start + target.size]
        elif draw < 0.6 and self.wide:
            moved = self.writer.pick(parts.AFFINE)(cp.reshape(self.product(9), (3, 3), order="F"))
            linear = (
                cp.vec(moved, order="F")[
                    self.rng.permutation(9 * moved.size)[: target.size] % moved.size
                ]
                / 2
            )
        else:
            linear = self.product(target.size)
        offset = target.ravel(order="F") - self.writer.known(linear)
        if (
            self.writer.like and self.writer.spelling.random() < 0.15
        ):  # one more entry, which is missing
            result = (cp.hstack([linear, linear[:1]]) + np.append(offset, np.nan))[:-1]
        else:
            result = linear + self.writer.datum(offset)
        return cp.reshape(result, target.shape, order="F") if target.ndim > 1 else result

    def convex(self):
        if not self.wide or self.rng.random() < 0.3:
            return self.writer.pick(self.atoms)(self.affine())
        atom = self.writer.pick(parts.EVERY_ATOM)(self.affine(parts.MIDDLE))
        atom = atom if atom.is_convex() else -atom
        if self.complex:  # on its way to Clarabel, such a model loses a norm's keepdims
            atom = cp.vec(atom, order="F")
        weighted = cp.multiply(self.rng.uniform(0.2, 1, atom.shape), atom)
        return self.writer.pick([cp.sum, cp.sum, cp.max])(weighted)

    def ceiling(self, expr):
        return np.round(self.writer.known(expr) + self.rng.uniform(0.05, 0.5, expr.shape), 6)

    def cost(self):
        rng = self.rng
        cost = self.writer.datum(rng.standard_normal(self.x.size)) @ self.x
        for _ in range(rng.integers(0, 4)):
            cost += self.writer.datum(rng.uniform(0.2, 2), nonneg=True) * self.convex()
        if self.wide and not self.complex and rng.random() < 0.2:
            self.writer.made.transformed = True
            cost += self.writer.datum(1.5, nonneg=True) * self.writer.pick(parts.TRANSFORMS)(
                self.affine()
            )
        return cost

    def rows(self):
        """They bound every variable, and hold at the known point."""
        rng, x = self.rng, self.x
        rows = (
            [(x, "<=", 4.0), (x, ">=", -4.0)] if rng.random() < 0.6 else [(cp.norm1(x), "<=", 50.0)]
        )
        for kind in rng.integers(0, 5, rng.integers(0, 4)):
            r = self.affine() if kind < 3 else self.convex()
            if kind == 0:
                rows.append((r[0] + r[1], "==", self.writer.known(r[0] + r[1])))
            else:
                rows += [(r, "<=", self.ceiling(r))]
                rows += [(r, ">=", -self.ceiling(-r))] if kind == 1 else []
        return rows

    def perhaps_require_cone(self, chance=0.25):
        if self.wide and not self.complex and self.rng.random() < chance:
            self.writer.require_cone(
                lambda: self.writer.pick(parts.CONES)(self.affine(parts.MIDDLE))
            )
