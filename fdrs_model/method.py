"""The registered solve method: read, plan, iterate, write back."""

from typing import Any

import cvxpy as cp

from fdrs_model.canon import options, reductions, writing
from fdrs_model.canon.workspace import room_to_read
from fdrs_model.linear.partitioned.partition import holding
from fdrs_model.reports.watch import Watch


def solve(problem: cp.Problem, *args: Any, **keywords: Any) -> float:
    settings, grammar = options.parse(problem, args, keywords)
    watch = Watch(problem, settings, grammar)
    with watch, room_to_read(), holding():
        solved = reductions.solve(problem, watch.budget, grammar, watch.planned)
    result = watch.result(solved)
    setup = result.seconds["reading"] + result.seconds["planning"]
    stats = writing.statistics(setup, sum(result.seconds.values()), result.iterations, result)
    writing.write(problem, solved, stats)
    return problem.value
