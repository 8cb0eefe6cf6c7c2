"""Random DCP models, each put through one change that must not alter its answer, and judged.

    python -m tests.generator 0 5000 --jobs 2           # the first seed, and how many
    python -m tests.generator 0 200 --change shifted    # every seed through one change
    python -m tests.generator 17 1 --show               # print the model, and solve it verbosely

`Case.of(17).prepared().problem`, from `tests.generator.cases`, is that seed's problem just before
the solve that is judged.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

from tests.generator.cases import KINDS, LIMITS, UNSUITED, Case
from tests.generator.changes import CHANGES
from tests.generator.judge import CRASH, FALSE, GRADES, RIGHT, judge


def parse(arguments):
    parser = argparse.ArgumentParser(
        prog="python -m tests.generator",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--kind", choices=KINDS, help="by default, each seed draws one")
    parser.add_argument("--change", choices=CHANGES, help="by default, each in turn")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--max-iters", type=int, default=LIMITS["max_iters"])
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--show", action="store_true")
    return parser.parse_args(arguments)


def judged(cases, jobs, options):
    one = partial(judge, **options)
    if jobs <= 1:
        yield from map(one, cases)
        return
    with ProcessPoolExecutor(jobs, get_context("spawn"), threadpool_limits, (1,)) as pool:
        yield from pool.map(one, cases, chunksize=4)


def summarize(reports):
    for axis, names in (("kind", KINDS), ("change", CHANGES)):
        counts = Counter((getattr(report.case, axis), report.grade) for report in reports)
        print(f"\n{axis:16}" + "".join(f"{grade:>15}" for grade in GRADES))
        for name in names:
            if any(row := [counts[name, grade] for grade in GRADES]):
                print(f"{name:16}" + "".join(f"{count:15}" for count in row))
    print()
    for grade in GRADES:
        seeds = [report.case.seed for report in reports if report.grade == grade]
        print(f"{grade}: {len(seeds)}", seeds if seeds and grade != RIGHT else "")


def main(arguments=None):
    args, reports = parse(arguments), []
    options = {"max_iters": args.max_iters, "time_limit": args.time_limit}
    cases = [Case.of(args.first + k, args.kind, args.change) for k in range(args.count)]
    cases = [case for case in cases if case.change not in UNSUITED.get(case.kind, ())]
    if args.show:
        for case in cases:
            print(case, case.prepared(**options).problem, sep="\n")
    for report in judged(cases, args.jobs, options | {"verbose": args.show}):
        reports.append(report)
        if report.grade != RIGHT:
            print(report, flush=True)
    summarize(reports)
    return int(any(report.grade in (FALSE, CRASH) for report in reports))


if __name__ == "__main__":
    raise SystemExit(main())
