"""One random DCP model for each seed, in two spellings.

`build(seed)` is the reference: floats and natural units. `build(seed, like=reference)` is the same
model as a user might write it, with parameters, other dtypes, missing data and other units.
"""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from tests.canon import random_parts as parts


@dataclass
class RandomModel:
    problem: cp.Problem = None
    variables: list = field(default_factory=list)
    variable_units: list = field(default_factory=list)  # the natural variable is this times ours
    row_units: list = field(default_factory=list)  # our constraint is this times the natural one
    objective_unit: float = 1.0
    known_values: list = field(default_factory=list)  # of expressions, at a feasible point
    transformed: bool = False


def build(seed, like=None, decades=0):
    """Units of up to 10^±decades on the objective, the variables, the rows or all three."""
    return _Builder(seed, like, decades).model()


def dense(value):
    return value.toarray() if sp.issparse(value) else np.asarray(value)


class _Builder:
    def __init__(self, seed, like, decades):
        # What both spellings share is drawn from `rng`, and the rest from `spelling`.
        self.rng, self.spelling = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self.like, self.decades, self.made = like, decades, RandomModel()
        self.rescaled = self.spelling.choice(["objective", "variables", "rows", "all"])
        self.wide = self.rng.random() < 0.7  # else only vectors, and the commonest atoms
        self.complex = self.wide and self.rng.random() < 0.12
        self.atoms = self.pick(parts.FAMILIES)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def unit(self, kind):
        return 10.0 ** (
            self.spelling.uniform(-1, 1) * self.decades * (self.rescaled in (kind, "all"))
        )

    def known(self, expr):
        values = self.made.known_values
        own = self.like.known_values[len(values)] if self.like else dense(expr.value)
        values.append(own.reshape(expr.shape))
        return values[-1]

    def datum(self, value, **attributes):
        """A constant, or a parameter that holds it."""
        if self.like is None or self.spelling.random() < 0.7:
            return value
        if not sp.issparse(value):
            return cp.Parameter(np.shape(value), value=value, **attributes)
        cells = sp.coo_array(sp.csr_array(value))
        parameter = cp.Parameter(value.shape, sparsity=cells.coords)
        parameter.value_sparse = cells
        return parameter

    def variable(self, kinds):
        """Its entries as a real vector, in natural units."""
        unit = self.unit("variables")
        shape, attributes = self.pick(kinds)(int(self.rng.integers(3, 7)), unit)
        leaf = cp.Variable(shape, **attributes)
        value = self.rng.uniform(0.5, 1.5, leaf.shape)
        value = value * np.exp(1j * value) if leaf.is_complex() else value
        if self.like is None:
            leaf.save_value(dense(leaf.project(-value if leaf.is_nonpos() else value)))
        self.made.variables.append(leaf)
        self.made.variable_units.append(unit)
        entries = cp.vec(unit * leaf, order="F")
        return cp.hstack([cp.real(entries), cp.imag(entries)]) if leaf.is_complex() else entries

    def product(self, rows):
        rng, shape = self.rng, (rows, self.x.size)
        kept = rng.random(shape) < rng.choice([0.4, 1.0])
        kept[:, 0] |= ~kept.any(axis=1)
        if not self.wide or rng.random() < 0.5:
            return self.datum(rng.standard_normal(shape) * kept) @ self.x
        counts, store = 1.0 * rng.integers(1, 4, shape) * kept, self.pick(parts.STORAGE)
        stored = cp.Expression.cast_to_const(self.datum(store(counts) if self.like else counts))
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
            moved = self.pick(parts.AFFINE)(cp.reshape(self.product(9), (3, 3), order="F"))
            linear = (
                cp.vec(moved, order="F")[
                    self.rng.permutation(9 * moved.size)[: target.size] % moved.size
                ]
                / 2
            )
        else:
            linear = self.product(target.size)
        offset = target.ravel(order="F") - self.known(linear)
        if self.like and self.spelling.random() < 0.15:  # one more entry, which is missing
            result = (cp.hstack([linear, linear[:1]]) + np.append(offset, np.nan))[:-1]
        else:
            result = linear + self.datum(offset)
        return cp.reshape(result, target.shape, order="F") if target.ndim > 1 else result

    def convex(self):
        if not self.wide or self.rng.random() < 0.3:
            return self.pick(self.atoms)(self.affine())
        atom = self.pick(parts.EVERY_ATOM)(self.affine(parts.MIDDLE))
        atom = atom if atom.is_convex() else -atom
        if self.complex:  # on its way to Clarabel, such a model loses a norm's keepdims
            atom = cp.vec(atom, order="F")
        weighted = cp.multiply(self.rng.uniform(0.2, 1, atom.shape), atom)
        return self.pick([cp.sum, cp.sum, cp.max])(weighted)

    def level(self, expr):
        return np.round(self.known(expr) + self.rng.uniform(0.05, 0.5, expr.shape), 6)

    def cost(self):
        rng = self.rng
        cost = self.datum(rng.standard_normal(self.x.size)) @ self.x
        for _ in range(rng.integers(0, 4)):
            cost += self.datum(rng.uniform(0.2, 2), nonneg=True) * self.convex()
        if self.wide and not self.complex and rng.random() < 0.2:
            self.made.transformed = True
            cost += self.datum(1.5, nonneg=True) * self.pick(parts.TRANSFORMS)(self.affine())
        return cost

    def rows(self):
        rng, x = self.rng, self.x
        rows = (
            [(x, "<=", 4.0), (x, ">=", -4.0)] if rng.random() < 0.6 else [(cp.norm1(x), "<=", 50.0)]
        )
        for kind in rng.integers(0, 5, rng.integers(0, 4)):
            r = self.affine() if kind < 3 else self.convex()
            if kind == 0:
                rows.append((r[0] + r[1], "==", self.known(r[0] + r[1])))
            else:
                rows += [(r, "<=", self.level(r))]
                rows += [(r, ">=", -self.level(-r))] if kind == 1 else []
        return rows

    def model(self):
        rng, made = self.rng, self.made
        verdict = rng.choice(["optimal", "infeasible", "unbounded"], p=[0.8, 0.1, 0.1])
        kinds = [parts.REAL if self.wide else parts.VECTORS] * rng.integers(1, 3)
        kinds += [parts.COMPLEX if self.complex else parts.VECTORS]
        self.x = cp.hstack([self.variable(own) for own in kinds])
        cost, rows = self.cost(), self.rows()
        if verdict == "infeasible":
            a, b = self.affine()[0], self.affine()[1]
            rows += [(cp.abs(a - 1), "<=", 1.0), (b, "<=", 2.0), (a + b, ">=", 4.5)]
        if verdict == "unbounded":
            free = self.variable([lambda n, unit: ((), {})])[0]
            cost -= 0.5 * free
            rows.append((self.convex() - free, "<=", 0.0))
        made.row_units = [self.unit("rows") for _ in rows]
        constraints = [_row(*row, own) for row, own in zip(rows, made.row_units, strict=True)]
        if self.wide and not self.complex and rng.random() < 0.25:
            made.row_units.append(self.unit("rows"))
            constraints.append(
                _scaled(self.pick(parts.CONES)(self.affine(parts.MIDDLE)), made.row_units[-1])
            )
        weight = made.objective_unit = self.unit("objective")
        objective = (
            cp.Minimize(weight * cost) if rng.random() < 0.7 else cp.Maximize(-weight * cost)
        )
        for leaf in made.variables:
            leaf.save_value(None)
        made.problem = cp.Problem(objective, constraints)
        return made


def _row(expr, relation, level, unit):
    left, right = unit * expr, unit * level
    return (
        left <= right if relation == "<=" else left >= right if relation == ">=" else left == right
    )


def _scaled(cone, unit):
    return cone.copy([unit * arg for arg in cone.args])
