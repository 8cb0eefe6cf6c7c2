"""The loop over a small form's instances, which runs in the compiled core, free of the GIL."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.canon.templates.weights import SCALED
from fdrs_model.core import native
from fdrs_model.engine.compiled.costs import iteration_cost
from fdrs_model.engine.compiled.engine import CompiledEngine
from fdrs_model.engine.compiled.stages import history_for
from fdrs_model.engine.program import Program
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.verdicts.moments import Moments
from fdrs_model.functions.log_sum_exp import LogSumExp
from fdrs_model.functions.relative_entropy import RelativeEntropy
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Matrix, Vector, joined, largest, spans
from fdrs_model.linear.prices import price
from fdrs_model.linear.sparse import Sparse
from fdrs_model.parametric.form import Form, Part
from fdrs_model.parametric.numbers import SMALLEST, Numbers
from fdrs_model.parametric.solutions import Solutions
from fdrs_model.parametric.stacks import side_by_side
from fdrs_model.planning.block_costs import finishes_in_numpy
from fdrs_model.planning.engine_choice import Engines

UNAIDED = 2000  # iterations of FDRS with no finish, before the whole schedule
WHOLE_SOLVE = price(calls=1e4)  # beside its steps, where the core has no finish of its own
USUAL_ITERATIONS = 100
LONGEST = 1e8  # nanoseconds in the core, between two looks at Ctrl-C
MOST_NUMBERS = 200_000  # of the instances that it is given at once
CALLS = 5  # that the cost model counts around an iteration, and this loop does not make


@dataclass(frozen=True)
class Arrays:
    """What `core/binding/instances.h` takes."""

    linear: Matrix
    ridge: Matrix
    center: Matrix
    constant: Matrix
    lower: Matrix
    upper: Matrix
    entries: Matrix
    shifts: Matrix
    factors: Matrix


def with_pattern(part: Part) -> tuple[sp.csr_array, Vector]:
    """Its matrix with ones in the cells that vary, and the fixed share of those."""
    cells, fixed = part.rows.cells, sp.csr_array(part.term.map.to_sparse())
    assert cells is not None
    ones = sp.csr_array((np.ones(cells.rows.size), (cells.rows, cells.columns)), cells.shape)
    return sp.csr_array(fixed - fixed * ones + ones), fixed[cells.rows, cells.columns]


class InCore:
    """Each thread borrows a copy of the program."""

    def __init__(self, form: Form, program: Program, fixed: list[Vector], engine: Any) -> None:
        self._form, self._program, self._fixed = form, program, fixed
        self._parts = form.proximal + form.smooth
        self._idle: list[Any] = [self._instances(engine)]
        counts = engine.counts
        iteration = iteration_cost(program, engine.core, counts) - price(CALLS)
        finish, (step, whole) = np.inf, engine.finish_cost()
        self._unaided = min(UNAIDED, (WHOLE_SOLVE + whole) / iteration)
        if engine.core.has_barriers():
            finish = whole * (1 - price(2 * CALLS) / step) - price(10 * CALLS)
        self._rival, self._factor = finish / iteration, counts.factor_cost() / iteration
        self._memory = history_for(counts)
        usual = min(finish, USUAL_ITERATIONS * iteration)
        self.most_at_once = min(LONGEST / usual, MOST_NUMBERS / (form.entries + counts.size))

    @staticmethod
    def of(form: Form, numbers: Numbers, k: int) -> "InCore | None":
        """None unless the core can both solve and test the programs. Instance k is a usual one."""
        parts = form.proximal + form.smooth
        if native is None or not all(map(_is_for_core, parts)):
            return None
        terms, fixed, program = list[Term](), [], numbers.program(k)
        for part in parts:  # as at θ = 0, with every entry that may be needed
            terms.append(part.term)
            if part.rows.cells is not None:
                matrix, share = with_pattern(part)
                terms[-1] = replace(part.term, map=Sparse(matrix))
                fixed.append(share)
        count = len(form.proximal)
        program = replace(program, proximal=tuple(terms[:count]), smooth=tuple(terms[count:]))
        # The safeguards of the stopping test are Python's alone.
        if not program.has_objective or not (engines := Engines(program)).is_quick:
            return None
        if Moments(program).is_needed or any(map(_is_faint, terms)) or finishes_in_numpy(program):
            return None
        return InCore(form, program, fixed, engines.compiled)

    def _instances(self, engine: CompiledEngine) -> Any:
        parts = self._parts
        pairs = zip(parts, spans([part.term.size for part in parts]), strict=True)
        cells = [(part.rows.cells, rows.start) for part, rows in pairs if part.rows.cells]
        rows = joined([own.rows + start for own, start in cells])
        columns = joined([own.columns for own, _ in cells])
        moved = [k for k, part in enumerate(parts) if part.rows.shifts is not None]
        scaled = [k for k, part in enumerate(parts) if part.factors is not None]
        return native.Instances(engine.core, rows, columns, moved, scaled)

    def _arrays(self, numbers: Numbers) -> Arrays:
        filled = [numbers.filled[part] for part in self._parts]
        values = [own.values for own in filled if own.values is not None]
        listed = (
            [own + fixed for own, fixed in zip(values, self._fixed, strict=True)],
            [own.shifts for own in filled if own.shifts is not None],
            [own.factors for own in filled if own.factors is not None],
        )
        joint = (own[0] if len(own) == 1 else side_by_side(own, numbers.count) for own in listed)
        return Arrays(numbers.linear, *numbers.quadratic, *numbers.bounds, *joint)

    def solve(self, numbers: Numbers, settings: Settings, aim: float, seconds: float) -> Solutions:
        """Points that pass are improved to `aim` tolerances. No instance begins after `seconds`."""
        rival = self._rival if settings.polish else np.inf
        unaided = self._unaided if settings.polish else UNAIDED
        most = int(min(settings.max_iters, unaided if rival == np.inf else 2**30))
        plan = native.Plan(
            settings.eps_abs, settings.eps_rel, aim, rival, self._factor, most, self._memory
        )
        try:
            instances = self._idle.pop()
        except IndexError:
            instances = self._instances(CompiledEngine(self._program))
        x, points, duals, units, summary = instances.solve(
            numbers.count, self._arrays(numbers), plan, seconds
        )
        self._idle.append(instances)
        error, objective, allowed = summary.T
        passed = (error <= 1) & numbers.admitted
        if not numbers.linear.any(axis=1).all() and not self._has_fixed_cost:
            passed &= numbers.linear.any(axis=1)
        return Solutions(x, points, duals, units, passed, objective, allowed)

    @property
    def _has_fixed_cost(self) -> bool:
        """If not, an instance may have no objective, and then needs a safeguard."""
        return any(not part.term.function.indicator for part in self._form.parts)


def _is_for_core(part: Part) -> bool:
    function = part.term.function
    is_scalable = type(function) in SCALED or function.indicator
    # The core asks Python for these proxes, at the function's first weights.
    is_own = part.is_smooth or type(function) not in (LogSumExp, RelativeEntropy)
    return part.term.map.explicit and (part.factors is None or (is_scalable and is_own))


def _is_faint(term: Term) -> bool:
    sizes = np.abs(term.map.apply(np.sqrt(np.arange(2.0, term.map.shape[1] + 2))))
    return 0 < max(largest(sizes), largest(term.offset)) < SMALLEST
