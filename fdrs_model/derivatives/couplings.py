"""How θ enters the optimality conditions: `pushed` in a direction, and its adjoint `pulled`."""

import numpy as np

from fdrs_model.derivatives.conditions import Conditions
from fdrs_model.derivatives.terms import Bent, Linked
from fdrs_model.linear.arrays import Matrix
from fdrs_model.parametric.numbers import Filled
from fdrs_model.parametric.stacks import gathering


def _by_factor(own: Bent | Linked) -> tuple[Matrix, Matrix | None]:
    """What a unit more of its factor adds to a term's dual, and to its argument. A larger radius
    is a smaller multiple of the rows."""
    if isinstance(own, Bent):
        return own.slope, None
    assert own.rows.factors is not None
    factors = own.by_row(own.rows.factors)
    if own.part.term.function.indicator:
        return -own.dual / factors, -own.point / factors
    return own.dual / factors, None


def _pulled_rows(
    own: Filled, x: Matrix, y: Matrix, dx: Matrix, dy: Matrix | None
) -> Matrix | float:
    """The gradient in θ of ⟨y, B dx⟩ + ⟨dy, Bx + b⟩."""
    total: Matrix | float = 0.0
    rows = own.rows
    if rows.shifts is not None and dy is not None:
        total = rows.shifts.adjoint(dy)
    if rows.cells is not None:
        outer = rows.cells.outer(y, dx)
        if dy is not None:
            outer += rows.cells.outer(dy, x)
        return total + rows.cells.mix.adjoint(outer)
    return total


def pulled(conditions: Conditions, z: Matrix) -> Matrix:
    """The gradient in θ, from the solution z for the gradient in x."""
    numbers, x, moves = conditions.numbers, conditions.x, z * conditions.units
    dx, total = moves[:, : x.shape[1]], np.zeros(numbers.theta.shape)
    total -= _pulled_rows(numbers.cost, x, np.ones((len(x), 1)), dx, None)
    terms: list[Bent | Linked] = [*conditions.linked, *conditions.bent]
    for k, own in enumerate(terms):
        if not own.part.varies:
            continue
        move = own.rows.apply(dx)
        if isinstance(own, Bent):
            dy = own.response(move)
        else:
            dy = moves[:, span := conditions.spans[k]]
            move = own.times(move + own.lengths * z[:, span])  # exactly zero at a kink
        total -= _pulled_rows(own.rows, x, own.dual, dx, dy)
        if (factors := own.part.factors) is not None:
            to_dual, to_argument = _by_factor(own)
            each = to_dual * move if to_argument is None else to_dual * move + to_argument * dy
            signed = own.by_group(each) * numbers.form.signs[factors]
            total -= gathering(factors, numbers.form.entries).adjoint(signed)
    return total


def pushed(conditions: Conditions, change: Matrix) -> Matrix:
    """The right-hand side whose solution is the move of x for this change of θ."""
    numbers, x = conditions.numbers, conditions.x
    rhs, force = np.zeros(conditions.units.shape), np.zeros(x.shape)

    def entering(own: Filled, y: Matrix) -> Matrix:
        """Adds the change of Bᵀy to the force, and returns that of the argument."""
        new, cells = Filled.of(own.rows, change), own.rows.cells
        move = np.zeros(y.shape) if new.shifts is None else new.shifts
        if cells is None or new.values is None:
            return move
        force[:] += cells.apply(new.values, y, transposed=True)
        return move + cells.apply(new.values, x)

    entering(numbers.cost, np.ones((len(x), 1)))
    terms: list[Bent | Linked] = [*conditions.linked, *conditions.bent]
    for k, own in enumerate(terms):
        move, extra = entering(own.rows, own.dual), np.zeros(own.shape)
        if (factors := own.part.factors) is not None:
            growth = own.by_row(change[:, factors] * numbers.form.signs[factors])
            to_dual, to_argument = _by_factor(own)
            extra, move = (
                growth * to_dual,
                move + (0 if to_argument is None else growth * to_argument),
            )
        if isinstance(own, Bent):
            force += own.rows.adjoint(extra + own.response(move))
        else:
            move, extra = move / own.lengths, extra * own.lengths / conditions.level
            rhs[:, conditions.spans[k]] = own.times(move - extra) - move
    rhs[:, : x.shape[1]] = -force * conditions.roots / conditions.level
    return rhs
