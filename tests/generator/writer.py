"""Writes one model in either of two spellings.

The natural one has floats, sizes near 1 and its origin at zero. The other is the same model as a
user might write it, with parameters, other dtypes, missing data, other units or a far origin.
"""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

DECADES = 9  # of units either way, and of levels
PARAMETER_SHARE = 0.3
MOVABLE = {"bounds", "nonneg", "symmetric"}  # attributes that can be written on a level


@dataclass
class RandomModel:
    problem: cp.Problem = None
    status: str = "optimal"  # known by construction
    best: float | None = None  # the optimal value, if that is known too
    variables: list = field(default_factory=list)
    variable_units: list = field(default_factory=list)
    levels: list = field(default_factory=list)  # the natural variable is unit · ours − level
    row_units: list = field(default_factory=list)  # our constraint is this times the natural one
    objective_unit: float = 1.0
    known_values: list = field(default_factory=list)  # of expressions, at a feasible point
    transformed: bool = False
    fed_back: list = field(default_factory=list)  # further rows, which the last answer meets

    def in_natural_units(self):
        triples = zip(self.variables, self.variable_units, self.levels, strict=True)
        return [natural(*triple) for triple in triples]


def natural(leaf, unit, level):
    return unit * leaf - level if np.any(level) else unit * leaf


def entries(expr):
    """As a real vector."""
    flat = cp.vec(expr, order="F")
    return cp.hstack([cp.real(flat), cp.imag(flat)]) if expr.is_complex() else flat


def dense(value):
    return value.toarray() if sp.issparse(value) else np.asarray(value)


class Writer:
    """Writes the natural spelling, or another if `like` is the model in the natural one."""

    def __init__(self, seed, like=None, rescaled=False, shifted=False):
        # What both spellings share is drawn from `rng`, and the rest from `spelling`.
        self.rng, self.spelling = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self.like, self.made, self._constraints = like, RandomModel(), []
        scaled = self.spelling.choice(["objective", "variables", "rows", "all"])
        self._scaled, self._shifted = scaled if rescaled else None, shifted

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def known(self, expr):
        """Its value at the feasible point that the natural variables hold."""
        values = self.made.known_values
        own = self.like.known_values[len(values)] if self.like else dense(expr.value)
        values.append(own.reshape(expr.shape))
        return values[-1]

    def datum(self, value, **attributes):
        """A constant, or a parameter that holds it."""
        if self.like is None or self.spelling.random() < 1 - PARAMETER_SHARE:
            return value
        if not sp.issparse(value):
            return cp.Parameter(np.shape(value), value=value, **attributes)
        cells = sp.coo_array(sp.csr_array(value))
        parameter = cp.Parameter(value.shape, sparsity=cells.coords)
        parameter.value_sparse = cells
        return parameter

    def variable(self, shape, **attributes):
        """An expression for the natural variable, whatever our own units and origin."""
        unit = self._unit("variables")
        level = self._level(shape, attributes)
        if np.any(level) and attributes.pop("nonneg", False):
            attributes["bounds"] = [0.0, np.inf]
        if "bounds" in attributes:
            attributes["bounds"] = [(end + level) / unit for end in attributes["bounds"]]
        leaf = cp.Variable(shape, **attributes)
        self.made.variables.append(leaf)
        self.made.variable_units.append(unit)
        self.made.levels.append(level)
        return natural(leaf, unit, level)

    def require(self, rows):
        """Each row is an expression, "<=", ">=" or "==", and a constant."""
        for expr, relation, bound in rows:
            unit = self._row_unit()
            left, right = unit * expr, unit * bound
            self._constraints.append(
                left <= right
                if relation == "<="
                else left >= right
                if relation == ">="
                else left == right
            )

    def require_cone(self, make):
        unit, cone = self._row_unit(), make()
        self._constraints.append(cone.copy([unit * arg for arg in cone.args]))

    def finish(self, cost, status="optimal", least=None):
        """The model that minimizes `cost`, which is None for no objective."""
        made = self.made
        if cost is None:
            objective, made.best = cp.Minimize(0), 0.0
        else:
            weight = made.objective_unit = self._unit("objective")
            sign = 1 if self.rng.random() < 0.7 else -1
            objective = (cp.Minimize if sign > 0 else cp.Maximize)(sign * weight * cost)
            made.best = None if least is None else sign * least
        for leaf in made.variables:
            leaf.save_value(None)
        made.problem, made.status = cp.Problem(objective, self._constraints), str(status)
        return made

    def _unit(self, kind):
        return 10.0 ** (self.spelling.uniform(-1, 1) * DECADES * (self._scaled in (kind, "all")))

    def _row_unit(self):
        self.made.row_units.append(self._unit("rows"))
        return self.made.row_units[-1]

    def _level(self, shape, attributes):
        """Whole numbers, mostly near the top of the range, and mostly one for all entries."""
        if not self._shifted or not MOVABLE.issuperset(attributes):
            return 0.0
        rng = self.spelling
        level = rng.choice([1, 1, -1]) * 10 ** rng.triangular(2, DECADES, DECADES)
        if "symmetric" not in attributes and rng.random() < 0.3:
            level = level * rng.uniform(0.1, 1, shape)
        return np.round(level)
