"""Grades one case. The true status is known by construction, so Clarabel gives at most a value."""

from dataclasses import dataclass

from tests.generator import faults
from tests.generator.cases import LIMITS, Case, quiet
from tests.generator.reference import is_confirmed, optimal_value

RIGHT, UNFINISHED, FALSE, CRASH = "right", "unfinished", "false verdict", "crash"
UNJUDGED = "no reference"  # the status and the rows are right, and Clarabel has no firm value
GRADES = (RIGHT, UNFINISHED, UNJUDGED, FALSE, CRASH)


@dataclass(frozen=True)
class Report:
    case: Case
    grade: str
    why: str

    def __str__(self):
        return f"{self.case}: {self.grade}: {self.why}"


def judge(case, **options):
    with quiet():
        natural = case.natural()
        try:
            ours = case.prepared(natural, **options)
            ours.problem.solve(method="fdrs", **LIMITS | options)
        except Exception as error:  # one crash should not hide the other seeds
            return Report(case, CRASH, repr(error))
        return Report(case, *grade(natural, ours))


def grade(natural, ours):
    """The grade of the answer that `ours` holds, and why."""
    status, truth = ours.problem.status, natural.status
    if status in ("user_limit", "optimal_inaccurate"):
        return UNFINISHED, f"{status}, and is {truth}"
    if status != truth:
        return FALSE, f"{status}, and is {truth}"
    if truth == "optimal":
        return _grade_solution(natural, ours)
    fault = faults.certificate_fault(natural, ours) if truth == "infeasible" else None
    return (FALSE, fault) if fault else (RIGHT, truth)


def _grade_solution(natural, ours):
    best = optimal_value(natural.problem) if natural.best is None else natural.best
    faults.take_point(natural, ours)
    if fault := faults.row_fault(natural, ours):
        return FALSE, fault
    if best is None:
        return UNJUDGED, "Clarabel found no value"
    fault = faults.value_fault(natural, ours, best) or faults.dual_fault(natural, ours, best)
    if not fault:
        return RIGHT, "optimal"
    if natural.best is None and not is_confirmed(natural.problem, best, faults.ACCURACY / 10):
        return UNJUDGED, f"{fault}, which Clarabel does not confirm"
    return FALSE, fault
