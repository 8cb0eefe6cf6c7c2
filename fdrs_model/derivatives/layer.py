"""A problem as a differentiable function of arrays, which the PyTorch and JAX layers wrap."""

import threading
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.constants import CallbackParam

from fdrs_model.canon.caller import warn
from fdrs_model.canon.expressions.constants import require_values
from fdrs_model.derivatives.attributes import allowed_part, is_mirrored
from fdrs_model.derivatives.doubts import (
    Doubts,
    checked_smoothing,
    require_no_integers,
    require_solution,
)
from fdrs_model.derivatives.instance import Instance, solved_instance, usual
from fdrs_model.derivatives.linearization import Linearization, Shared
from fdrs_model.derivatives.reduced import Reduced
from fdrs_model.derivatives.sharpening import LEAST_FACTOR
from fdrs_model.derivatives.tight import aim, solve_tightly
from fdrs_model.engine.settings import Settings
from fdrs_model.linear.arrays import Mask
from fdrs_model.parametric.evaluation import Stacked
from fdrs_model.parametric.form import Form
from fdrs_model.parametric.numbers import Numbers
from fdrs_model.parametric.solutions import Solutions, audited
from fdrs_model.parametric.stacks import Stack, Values, taken
from fdrs_model.parametric.store import Store
from fdrs_model.parametric.threads import cores, pieces, share_out
from fdrs_model.parametric.twins import Twin
from fdrs_model.parametric.values import checked, named, require_among
from fdrs_model.solving.options import OF_DERIVATIVES, parse
from fdrs_model.solving.scope import with_room
from fdrs_model.solving.workspace import Workspace

SMALL_FROM = 50  # instances that are taken at once
WORTH_A_THREAD = (
    10_000  # numbers in a vector of its instances, below which it only waits for the GIL
)


@dataclass(eq=False)
class Tape:
    """What the way back needs. An instance is the form's if it has passed, and else has its own."""

    values: Values
    count: int
    point: Values = field(default_factory=dict)
    reduced: Reduced | None = None
    form: Form | None = None
    found: Solutions | None = None
    others: dict[int, Instance] = field(default_factory=dict)
    batched: bool = True


class Layer:
    def __init__(
        self, problem: cp.Problem, parameters: Any, variables: Any, options: dict[str, Any]
    ) -> None:
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"A layer needs a cp.Problem, and got {type(problem).__name__}.")
        self.parameters, self.variables = (
            _listed(parameters, "parameters"),
            _listed(variables, "variables"),
        )
        self._options = {k: v for k, v in options.items() if k not in OF_DERIVATIVES}
        self._smoothing = checked_smoothing(options.get("smoothing"))
        parse(problem, (), self._options)
        reading = with_room(Workspace.of)(problem).reading
        require_among(self.parameters, reading.parameters, cp.Parameter)
        require_among(self.variables, reading.variables, cp.Variable)
        require_no_integers(problem)
        if len(listed := set(self.parameters)) < len(self.parameters):
            raise ValueError("A parameter is listed twice.")
        self._fixed = [own for own in reading.parameters if own not in listed]
        for own in self._fixed:
            if isinstance(own, CallbackParam):
                raise ValueError(
                    f"A layer cannot see what the callback of {named(own)} depends on. List it "
                    "among the parameters, or write it as an expression."
                )
        self._twin = Twin.of(problem, self.parameters, reading.variables)
        twins = dict(zip(reading.variables, self._twin.variables, strict=True))
        self._outputs = [twins[leaf] for leaf in self.variables]
        self._doubts, self._lock = Doubts(), threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def leading(self, shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
        """The shape of the batch, from those of the arguments."""
        if len(shapes) != len(self.parameters):
            raise ValueError(
                f"The layer takes {len(self.parameters)} arguments, and got {len(shapes)}."
            )
        whole: tuple[int, ...] = ()
        for leaf, shape in zip(self.parameters, shapes, strict=True):
            extra = len(shape) - leaf.ndim
            if extra < 0 or tuple(shape[extra:]) != leaf.shape:
                raise ValueError(
                    f"The parameter {named(leaf)} needs shape {leaf.shape}, after any axes of a "
                    f"batch, and got {tuple(shape)}."
                )
            try:
                whole = np.broadcast_shapes(whole, shape[:extra])
            except ValueError:
                raise ValueError(
                    f"The parameter {named(leaf)} has a batch of shape {tuple(shape[:extra])}, "
                    f"and those before it have {whole}."
                ) from None
        return whole

    def forward(self, arrays: list[Any], **options: Any) -> tuple[list[Stack], Tape]:
        leading = self.leading([own.shape for own in arrays])
        count, values = int(np.prod(leading)), {}
        for leaf, twin, array in zip(self.parameters, self._twin.parameters, arrays, strict=True):
            stack = _admitted(leaf, array)
            whole = np.broadcast_to(stack.reshape(array.shape), leading + leaf.shape)
            values[twin] = whole.reshape(count, *leaf.shape)
        require_values(self._fixed)
        tape = Tape(values, count, batched=bool(leading))
        for leaf in self._twin.variables:
            tape.point[leaf] = np.zeros(
                (count, *leaf.shape), complex if leaf.is_complex() else float
            )
        if count:
            with self._lock:
                rough = self._solve(tape, self._options | options)
            if rough:
                warn(f"Solution may be inaccurate in {len(rough):,} of {count:,} instances.")
        return [
            tape.point[leaf].reshape(leading + leaf.shape).copy() for leaf in self._outputs
        ], tape

    @with_room
    def _solve(self, tape: Tape, options: dict[str, Any]) -> list[int]:
        twin, (settings, grammar) = self._twin, parse(self._twin.problem, (), options)
        store, left, rough = Store.of(twin.problem, twin.parameters), np.ones(tape.count, bool), []
        twin.set([stack[0] for stack in tape.values.values()])
        is_plain = not (settings.callback or settings.verbose or settings.time_limit)
        if is_plain and not (grammar.qcp and not twin.problem.is_dcp()):
            tape.reduced = Reduced(twin.problem, bool(grammar.gp))
            left = self._together(tape, store, usual(settings))
        for k in np.flatnonzero(left).tolist():
            where = f", in instance {k}," * tape.batched
            try:
                rough += [k] * bool(twin.solve([own[k] for own in tape.values.values()], options))
            except Exception as error:
                error.add_note(f"This is in instance {k} of the layer's batch.")
                raise
            require_solution(twin.problem.status, where)
            every = twin.parameters + self._fixed  # which may move on before the way back
            own = tape.others[k] = solved_instance(twin.problem, every, options, self._smoothing)
            for leaf, stack in own.point.items():
                tape.point[leaf][k] = stack[0]
        return rough

    def _together(self, tape: Tape, store: Store, settings: Settings) -> Mask:
        """Returns the instances that are left."""
        assert tape.reduced is not None
        tape.form, tape.found = _solved(tape, store, settings, 0.0)
        if tape.form is None or tape.found is None:
            return np.ones(tape.count, dtype=bool)
        passed = tape.found.passed
        point = tape.reduced.point(tape.form.point(tape.found.x), tape.count)
        for leaf, stack in point.items():
            tape.point[leaf][:] = stack
        if self._smoothing:
            tape.form, tape.found = _solved(tape, store, settings, self._smoothing)
            passed = passed & (tape.found is not None and tape.found.passed)
        if 2 * passed.sum() < tape.count:
            store.forget()
        return ~passed

    def backward(self, tape: Tape, gradients: list[Any], wanted: list[bool]) -> list[Any]:
        """Each has the axes of the batch as one, the first. None if it is not wanted."""
        given: Values = {}
        for leaf, own in zip(self._outputs, gradients, strict=True):
            if own is not None:
                own = np.reshape(own, (tape.count, *leaf.shape)).astype(tape.point[leaf].dtype)
                given[leaf] = given.get(leaf, 0) + own
        leaves = [leaf for leaf, own in zip(self._twin.parameters, wanted, strict=True) if own]
        # A gradient that is not finite passes through, as it does in any other layer.
        spoilt = np.zeros(tape.count, dtype=bool)
        for own in given.values():
            spoilt |= ~np.isfinite(own).all(axis=tuple(range(1, own.ndim)))
        if spoilt.any():
            given = {
                leaf: np.nan_to_num(own, posinf=0.0, neginf=0.0) for leaf, own in given.items()
            }
        with self._lock:
            found, doubts = self._pulled(tape, given, leaves)
        self._doubts.report(doubts, tape.batched)
        for own in found.values():
            own[spoilt] = np.nan
        return [allowed_part(p, found[p]) if p in found else None for p in self._twin.parameters]

    @with_room
    def _pulled(self, tape: Tape, given: Values, leaves: list[Any]) -> tuple[Values, Any]:
        found = {
            leaf: np.zeros(tape.values[leaf].shape, tape.values[leaf].dtype) for leaf in leaves
        }
        doubts, left = np.zeros(tape.count, dtype=int), np.ones(tape.count, dtype=bool)

        def keep(which: Any, result: tuple[Values, Any]) -> None:
            doubts[which] = result[1]
            for leaf in (leaf for leaf in leaves if leaf in result[0]):
                found[leaf][which] = result[0][leaf] if leaf.is_complex() else result[0][leaf].real

        for k, instance in tape.others.items():
            keep([k], instance.backward(taken(given, [k]), leaves))
            left[k] = False
        form, solutions, reduced = tape.form, tape.found, tape.reduced
        if form is None or solutions is None or reduced is None or not left.any():
            return found, doubts

        def work(which: Any) -> None:
            own = solutions[which]
            point = reduced.point(form.point(own.x), len(which)) if reduced.reduction else {}
            inner = reduced.pulled(taken(given, which), point)
            keep(which, Linearization(form, taken(tape.values, which), own).backward(inner, leaves))

        which, store = np.flatnonzero(left), Store.of(self._twin.problem, self._twin.parameters)
        numbers = which.size * (form.size + solutions.duals.shape[1])
        threads = 1 if store.is_serial else min(cores(), 1 + numbers // WORTH_A_THREAD)
        most = Shared.of(form).most_at_once
        parts = [which[part] for part in pieces(which.size, threads, most, each=1)]
        share_out(work, parts, threads, is_small=most > SMALL_FROM)
        return found, doubts


def _solved(
    tape: Tape, store: Store, settings: Settings, ridge: float
) -> tuple[Form | None, Solutions | None]:
    assert tape.reduced is not None
    prepared = store.prepared(tape.values, tape.count, ridge, tape.reduced.problem)
    if (form := prepared.form) is None:
        return None, None
    found, core, stop = Solutions.empty(form, tape.count), prepared.core, threading.Event()

    def work(part: slice) -> None:
        values, count = taken(tape.values, part), part.stop - part.start
        numbers = Numbers(form, form.theta(Stacked(values, count, form.varies)), LEAST_FACTOR)
        own = core.solve(numbers, settings, aim(settings), np.inf) if core else found[part]
        solve_tightly(numbers, settings, own, lambda: not stop.is_set())
        if not ridge:
            own.passed[:] = audited(form, values, own, settings)[0]
        found[part] = own

    threads = 1 if store.is_serial else cores()
    parts = pieces(tape.count, threads, core.most_at_once if core else 16)
    share_out(work, parts, threads, stop, is_small=core is not None)
    return form, found


def _listed(leaves: Any, name: str) -> list[Any]:
    if isinstance(leaves, cp.Expression) or not hasattr(leaves, "__iter__"):
        raise TypeError(f"{name} must be a list, and is {type(leaves).__name__}.")
    if not (listed := list(leaves)):
        raise ValueError(f"A layer needs at least one of the problem's {name}.")
    return listed


def _admitted(leaf: Any, array: Any) -> Stack:
    """A copy in double precision. A symmetric matrix is read as its symmetric part, as rounding
    and a step of training would else be errors."""
    kind = complex if np.iscomplexobj(array) else float
    stack = np.array(array, kind).reshape(-1, *leaf.shape)
    if is_mirrored(leaf):
        stack = 0.5 * (stack + stack.mT.conj())
    return checked(leaf, stack, np.finfo(array.dtype).eps if array.dtype.kind in "fc" else 0.0)
