"""One program's solver, which lasts from solve to solve."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdrs_model.engine.budget import Budget, Stop
from fdrs_model.engine.easing import eased, holds
from fdrs_model.engine.monitor import DESCENDING, INFEASIBLE, OPTIMAL, Monitor
from fdrs_model.engine.program import Candidate, Program
from fdrs_model.engine.recentring import Recentred, is_off_centre
from fdrs_model.engine.reuse import same_matrices
from fdrs_model.engine.scaling import Scaling
from fdrs_model.engine.settings import Settings
from fdrs_model.engine.stage import Ending
from fdrs_model.engine.verdicts.trial import Test, Trial
from fdrs_model.functions.term import Term
from fdrs_model.linear.arrays import Vector
from fdrs_model.linear.deadline import OutOfTime, until
from fdrs_model.linear.precision import Breakdown
from fdrs_model.planning.engine_choice import Engines
from fdrs_model.planning.routes import Routes
from fdrs_model.planning.working_sets.part import Part
from fdrs_model.solving.experience import Experience
from fdrs_model.solving.methods import Methods
from fdrs_model.solving.schedule import Attempt, attempts
from fdrs_model.theory.algorithm.on_programs import PlainStage

UNBOUNDED = "unbounded"
RECENTRINGS = 3  # the first point that is near the data may still be far beside their spread
EASINGS = 2  # a program may have several weak contradictions
EASED_ITERATIONS = 300  # beyond those that the certificate took


@dataclass(frozen=True, eq=False)
class Finding:
    verdict: str | None
    trial: Trial  # the best point
    judge: Test
    certificate: dict[Term, Vector] | None = None
    reason: str | None = None  # what stopped a solve that has no verdict
    ray: Vector | None = None  # along which an unbounded program's objective falls


class Solver:
    """It holds the scaling, the orderings and the factors, and what its solves have learned."""

    def __init__(
        self, program: Program, scaling: Scaling | None = None, recentrings: int = RECENTRINGS
    ) -> None:
        """A `scaling` is given for a working set, which shares that of the whole program."""
        self.experience, self._recentrings = Experience(), recentrings
        self.routes = Routes(Engines(program, scaling), is_part=scaling is not None)
        self._part: Solver | None = None

    @property
    def engines(self) -> Engines:
        return self.routes.engines

    @property
    def program(self) -> Program:
        return self.routes.program

    def update(self, program: Program, scaling: Scaling | None = None) -> None:
        """New numbers go in place, as far as the program's structure stays."""
        engines = self.engines
        may_stay = scaling is None or same_matrices(self.program, program)
        if not (may_stay and engines.update(program)):
            engines = Engines(program, scaling, earlier=engines)
        self.routes = Routes(engines, self.routes.is_part)

    def solve(
        self,
        start: Candidate,
        budget: Budget,
        settings: Settings,
        warm: bool = False,
        objective: Callable[[float], float] | None = None,
        confirm: Callable[[Trial], float] | None = None,
        cutoff: float = np.inf,
    ) -> Finding:
        """For `objective` and `confirm`, see `Monitor`. It stops at a bound above `cutoff`."""
        monitor = Monitor(self.engines.main.judge(settings), budget, objective, confirm)
        monitor.cutoff = cutoff
        monitor.is_given_start, reason = warm and not self.experience.failures, None
        try:
            if settings.plain:
                self._attempt(Attempt("plain", lambda: _plain(monitor, start)))
            else:
                with until(budget.started + (settings.time_limit or np.inf)):
                    self._run_within_memory(monitor, start, warm)
                    if monitor.verdict == INFEASIBLE:
                        _run_eased(monitor)
        except Stop as stop:
            reason = str(stop)
        except OutOfTime:
            reason = "time_limit"
        except MemoryError:
            if monitor.best is None:
                raise
            reason = "memory"
        except KeyboardInterrupt:
            monitor.verdict, reason = None, "interrupt"
        trial = monitor.best or monitor.judge.test(self.program.inside(start))
        found = Finding(monitor.verdict, trial, monitor.judge)
        if monitor.verdict == DESCENDING:
            return self._with_feasibility(replace(found, ray=monitor.ray), budget)
        if monitor.verdict == INFEASIBLE and monitor.certificate is not None:
            duals = dict(zip(self.program.proximal, monitor.certificate, strict=True))
            return replace(found, certificate=duals)
        return found if found.verdict else replace(found, reason=reason or "rounding")

    def _run(self, monitor: Monitor, start: Candidate, warm: bool = False) -> None:
        """The one loop over attempts. It ends with a verdict, or when they have run out."""
        off_centre = partial(self._is_off_centre, monitor.settings.tolerance)
        solve_part = partial(self._solve_part, monitor)
        methods = Methods(
            self.routes, self.experience, monitor, start, warm, solve_part, off_centre
        )
        finishes_fit = True
        for attempt in attempts(methods):
            if (attempt.is_fdrs or finishes_fit) and self._attempt(attempt) is Ending.DID_NOT_FIT:
                finishes_fit = False
                if attempt.is_fdrs:
                    raise MemoryError
            tested = () if monitor.verdict else (monitor.last, monitor.best)
            if trial := next((own for own in tested if own and off_centre(own)), None):
                self._run_recentred(monitor, trial)
            if monitor.verdict or trial:
                break

    def _attempt(self, attempt: Attempt) -> Ending:
        try:
            skipped = attempt.is_shortcut and self.experience.doubts(attempt.name)
            ending = Ending.GAVE_WAY if skipped else attempt.run()
        except Breakdown:
            ending = Ending.BROKE_DOWN
        except MemoryError:
            ending = Ending.DID_NOT_FIT
        self.experience.note(attempt.name, ending)
        return ending

    def _run_within_memory(self, monitor: Monitor, start: Candidate, warm: bool) -> None:
        """If memory runs out, FDRS goes on from the best point with no factor."""
        with suppress(MemoryError):
            return self._run(monitor, start, warm)
        lean = Engines(self.program, self.engines.main.scaling, factors=False)
        self.routes, self._part = Routes(lean), None
        monitor.judge = lean.main.judge(monitor.settings)
        return None if monitor.verdict else self._run(monitor, start, warm)

    def _is_off_centre(self, tolerance: float, trial: Trial) -> bool:
        """A point that runs off along a ray is far from the origin too, but also from the data."""
        wanted = (
            self._recentrings and is_off_centre(trial, tolerance) and not self.program.is_remote
        )
        return bool(wanted) and not self.engines.main.is_far(trial.point.x)

    def _run_recentred(self, monitor: Monitor, trial: Trial) -> None:
        moved = Recentred(self.program, self.engines.main.scaling, trial)

        def confirm(own: Trial) -> float:
            """The rows' small constants are lost in the move, and they tighten the test."""
            outer = moved.outward(own)
            error = monitor.judge.test(outer.point).primal
            return max(error, monitor.confirm(outer)) if monitor.confirm else error

        solver = Solver(moved.program, recentrings=self._recentrings - 1)
        judge = solver.engines.main.judge(monitor.settings)
        inner = Monitor(judge, monitor.budget, monitor.objective, confirm)
        try:
            solver._run(inner, moved.inward(trial.point))
        finally:
            monitor.verdict, monitor.certificate = inner.verdict, inner.certificate
            monitor.ray = inner.ray
            if inner.best and monitor.best and inner.best.error <= max(monitor.best.error, 1):
                monitor.best = moved.outward(inner.best)

    def _solve_part(self, monitor: Monitor, part: Part, looseness: float) -> Candidate | None:
        """A working set's solution, to so many times the tolerances."""
        settings = monitor.settings
        eps_abs, eps_rel = looseness * settings.eps_abs, looseness * settings.eps_rel
        if (solver := self._part) is None:
            solver = self._part = Solver(part.program, part.scaling)
        else:
            solver.update(part.program, part.scaling)
        judge = solver.engines.main.judge(replace(settings, eps_abs=eps_abs, eps_rel=eps_rel))
        solver._run(inner := Monitor(judge, monitor.budget), part.start)
        return inner.best.point if inner.verdict == OPTIMAL and inner.best else None

    def _with_feasibility(self, ray: Finding, budget: Budget) -> Finding:
        """A ray of descent proves unboundedness only with a feasible point to start it from."""
        program, zeros = self.program, np.zeros(self.program.size)
        limited = [term for term in program.proximal if not term.function.finite]
        sets = tuple(replace(t, function=t.function.domain() or t.function) for t in limited)
        bare = Program(0.0, zeros, zeros, zeros, (), sets, program.lower, program.upper)
        settings = replace(ray.judge.settings, plain=False, step=None, relaxation=None)
        found = Solver(bare).solve(bare.at(zeros), budget, settings)
        if found.certificate is not None:
            duals = dict(zip(limited, found.certificate.values(), strict=True))
            return replace(found, certificate=duals)
        if found.verdict:
            return replace(ray, verdict=UNBOUNDED, trial=found.trial)
        return replace(ray, verdict=None, reason=found.reason)


def _run_eased(monitor: Monitor, easings: int = EASINGS) -> None:
    """The certificate stands unless a nearby program's solution passes for this one."""
    assert monitor.best and monitor.last and monitor.certificate
    nearer = min(monitor.best, monitor.last, key=lambda trial: trial.level)  # one may run off
    if (program := eased(monitor.judge, nearer, monitor.certificate)) is None:
        return
    solver, budget = Solver(program), monitor.budget
    inner = Monitor(solver.engines.main.judge(monitor.settings), budget, monitor.objective)
    with budget.limited(EASED_ITERATIONS + budget.iterations):
        solver._run(inner, program.at(np.zeros(program.size)))
        if inner.verdict == INFEASIBLE and easings > 1:
            _run_eased(inner, easings - 1)
    if inner.verdict == OPTIMAL and inner.best is not None:
        own = monitor.judge.test(inner.best.point)
        trial = monitor.confirmed(replace(inner.best, point=own.point))
        if trial.error <= 1 and holds(monitor.judge, own, monitor.certificate):
            monitor.verdict, monitor.best = OPTIMAL, trial


def _plain(monitor: Monitor, start: Candidate) -> Ending:
    settings, x = monitor.settings, start.x if start.x.any() else None
    relaxation = 1.0 if settings.relaxation is None else settings.relaxation
    return monitor.run(PlainStage(monitor.program, settings.step, relaxation, x))
