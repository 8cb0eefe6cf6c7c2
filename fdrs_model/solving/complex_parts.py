"""A complex problem as a real one, by CVXPY's reduction, and the way back."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Zero
from cvxpy.constraints.exponential import OpRelEntrConeQuad, RelEntrConeQuad
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.solution import Solution

from fdrs_model.canon.expressions.contents import survey
from fdrs_model.canon.expressions.copies import with_arguments, with_constants
from fdrs_model.canon.expressions.evaluation import Evaluator, dense
from fdrs_model.linear.precision import NEGLIGIBLE

PROBES = 2


class _Parts(Complex2Real):
    """CVXPY's reduction, mended: it would copy an expression once for each path to it, put `abs`
    into a concave norm, and lose a norm's keepdims and a variable's pattern of zeros."""

    def __init__(self) -> None:
        super().__init__()
        self._made: dict[int, tuple[Any, Any]] = {}

    def canonicalize_tree(self, expr: Any, real2imag: Any, leaf_map: Any) -> Any:
        if not isinstance(expr, cp.Expression):
            return super().canonicalize_tree(expr, real2imag, leaf_map)
        if id(expr) not in self._made:
            self._made[id(expr)] = self._split(expr, real2imag, leaf_map)
        return self._made[id(expr)]

    def _split(self, expr: Any, real2imag: Any, leaf_map: Any) -> tuple[Any, Any]:
        if isinstance(expr, Atom):
            pairs = [self.canonicalize_tree(arg, real2imag, leaf_map) for arg in expr.args]
            if all(imaginary is None for _, imaginary in pairs):
                args = [real for real, _ in pairs]
                same = all(new is old for new, old in zip(args, expr.args, strict=True))
                return expr if same else with_arguments(expr, args), None
        elif not survey(expr).complex:
            return expr, None
        elif isinstance(expr, cp.Variable) and (expr.attributes["diag"] or expr.sparse_idx):
            pattern = {name: expr.attributes[name] for name in ("diag", "sparsity")}
            real, imaginary = (cp.Variable(expr.shape, **pattern) for _ in range(2))
            self.canon_methods._variables[expr] = None if expr.is_imag() else real, imaginary
        real, imaginary = (
            cp.reshape(part, expr.shape, order="F")
            if part is not None and part.shape != expr.shape and part.size == expr.size
            else part
            for part in super().canonicalize_tree(expr, real2imag, leaf_map)
        )
        return real, imaginary


def _hand_down(leaf: Any, real: Any, imaginary: Any) -> None:
    """The value that a variable holds, as the start of its parts."""
    if (held := leaf.value if leaf.sparse_idx is None else leaf.value_sparse) is None:
        return
    held = dense(held)
    if real is not None:
        real.save_value(held.real)
    if imaginary is not None:
        packed = imaginary.shape != leaf.shape  # a Hermitian matrix's upper triangle
        imaginary.save_value(held.imag[np.triu_indices(len(held), 1)] if packed else held.imag)


def as_real(problem: cp.Problem) -> tuple[cp.Problem, Callable[[Solution], Solution]]:
    reduction = _Parts()
    reduced, inverse = reduction.apply(with_constants(problem))
    for leaf, parts in reduction.canon_methods._variables.items():
        _hand_down(leaf, *parts)
    by_id = {c.id: c for c in reduced.constraints if isinstance(c, Equality | Zero)}
    trimmed: dict[int, Any] = {}
    for real, imaginary in inverse.real2imag.items():
        if real in by_id and imaginary in by_id:
            trimmed |= _without_rounding(by_id[real], by_id[imaginary])
    reduced = cp.Problem(reduced.objective, [trimmed.get(c.id, c) for c in reduced.constraints])
    halves = [v for pair in reduction.canon_methods._variables.values() for v in pair]
    leaves = [v for v in halves + problem.variables() if v is not None and v.is_real()]

    def invert(solution: Solution) -> Solution:
        """CVXPY wants a value for every part, even one that dropped out, and drops certificates."""
        point = dict(solution.primal_vars)
        point |= {v.id: v.project(np.zeros(v.shape)) for v in leaves if v.id not in point}
        duals = defaultdict(float, solution.dual_vars)
        whole = reduction.invert(Solution(cp.OPTIMAL, 0.0, point, duals, {}), inverse)
        point = whole.primal_vars if solution.status in cp.settings.SOLUTION_PRESENT else {}
        kept = {key: y for key, y in whole.dual_vars.items() if key not in dualless}
        return Solution(solution.status, solution.opt_val, point, kept, solution.attr)

    dualless = {
        c.id for c in problem.constraints if isinstance(c, RelEntrConeQuad | OpRelEntrConeQuad)
    }
    return reduced, invert


def _without_rounding(*parts: Any) -> dict[int, Any]:
    """The two parts of an equality, less the rows of one that are rounding beside the other's.

    The imaginary part of tr(AX) is such a row, for Hermitian X and a computed Hermitian A.
    """
    rng, leaves = np.random.default_rng(0), [v for part in parts for v in part.variables()]
    points = [{v.id: np.zeros(v.shape) for v in leaves}]
    points += [{v.id: _generic(v, rng) for v in leaves} for _ in range(PROBES)]
    values = [np.array([dense(Evaluator(at).value(p.expr)) for at in points]) for p in parts]
    slopes = [np.abs(own[1:] - own[0]).max(axis=0) for own in values]
    result = {}
    for k, part in enumerate(parts):
        noise = (slopes[k] < NEGLIGIBLE * slopes[1 - k]) & (
            np.abs(values[k][0]) < NEGLIGIBLE * np.abs(values[1 - k]).max(axis=0)
        )
        if noise.any():
            result[part.id] = Zero(cp.multiply(1.0 - noise, part.expr), part.id)
    return result


def _generic(leaf: Any, rng: np.random.Generator) -> Any:
    value = rng.standard_normal(leaf.shape)
    return value + np.swapaxes(value, -1, -2) if leaf.ndim > 1 and leaf.is_symmetric() else value
