"""python -m benchmarks [PART ...]: the tables of docs/performance.md."""

import argparse

from benchmarks import again, everyday, growth, specialists
from benchmarks.further_models import HELD_OUT, TUNING
from benchmarks.hard_models import HARD
from benchmarks.losing_models import LOSING
from benchmarks.measuring import geometric_mean, measure
from benchmarks.models import MODELS
from benchmarks.peers import Race, race
from benchmarks.real_models import REAL
from benchmarks.unseen_models import UNSEEN

SUITES = {
    "real": REAL,
    "standard": list(MODELS.values()),
    "tuning": TUNING,
    "held-out": HELD_OUT,
    "unseen": UNSEEN,
    "hard": list(HARD.values()),
    "losing": LOSING,
}


def _header(*names: str) -> None:
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names))


def _row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def against_peers(suite: str, search: bool) -> list[Race]:
    _header(
        f"{suite} model",
        "FDRS s",
        "peer",
        "peer s",
        "speed-up",
        "finish steps",
        "FDRS MB",
        "peer MB",
    )
    races = []
    for build in SUITES[suite]:
        result = race(build, search)
        ours, peer = result.ours, result.peer
        if not result.contested:
            own = ours.seconds if ours.feasible else "unsolved"
            _row(result.name, own, "none", "", "", ours.finish_steps, f"{ours.megabytes:.0f}", "")
            continue
        races.append(result)
        _row(
            result.name,
            ours.seconds,
            peer.solver,
            peer.seconds,
            result.speedup,
            ours.finish_steps,
            f"{ours.megabytes:.0f}",
            f"{peer.megabytes:.0f}",
        )
    _row(
        "**geometric mean**",
        "",
        "",
        "",
        f"**{geometric_mean(r.speedup for r in races):.3g}**",
        "",
        "",
        "",
    )
    return races


def against_specialists() -> None:
    # All of ours come first: a process forked after a specialist has started its threads may hang.
    runs = {fit: measure(MODELS[fit.__name__], "FDRS") for fit in specialists.LIBRARIES}
    _header("model", "FDRS s", "specialist", "its s", "its objective error", "FDRS over it")
    duels = [specialists.duel(fit, run) for fit, run in runs.items()]
    for duel in duels:
        _row(
            duel.name,
            duel.ours.seconds,
            duel.library,
            duel.seconds,
            f"{duel.error:.0e}",
            duel.ours.seconds / duel.seconds,
        )
    _row(
        "**geometric mean**",
        "",
        "",
        "",
        "",
        f"**{geometric_mean(d.ours.seconds / d.seconds for d in duels):.3g}**",
    )


def with_more_data() -> None:
    _header("model", "data ×", "status", "s", "time ×", "MB", "added memory ×")
    for build, size, data in growth.LARGER:
        empty, small, large = (measure(build, "FDRS", own, limit=600) for own in (0.02, 1.0, size))
        added = (large.megabytes - empty.megabytes) / (small.megabytes - empty.megabytes)
        _row(
            build.__name__,
            data,
            large.status,
            large.seconds,
            large.seconds / small.seconds,
            f"{large.megabytes:.0f}",
            added,
        )


def solving_again() -> None:
    _header("40-point lasso path", "one problem s", "fresh problems s", "speed-up")
    for rows, columns in ((100, 200), (500, 2000), (1000, 4000)):
        reused, fresh = again.lasso_path(rows, columns)
        _row(f"{rows} × {columns}", reused, fresh, fresh / reused)
    _header("controller: states, inputs, horizon", "FDRS ms", "warm OSQP ms", "FDRS over it")
    for shape in ((4, 2, 10), (12, 4, 20), (40, 12, 50)):
        ours, theirs = (
            again.controller(*shape, method="fdrs"),
            again.controller(*shape, solver="OSQP"),
        )
        _row(", ".join(map(str, shape)), 1e3 * ours, 1e3 * theirs, ours / theirs)


def small_problems() -> None:
    _header("small job", "FDRS ms", "peer", "peer ms", "speed-up")
    speedups = []
    for job in everyday.JOBS:
        ours, peer, theirs = everyday.compare(job)
        speedups.append(theirs / ours)
        _row(job.__name__, 1e3 * ours, peer, 1e3 * theirs, speedups[-1])
    _row("**geometric mean**", "", "", "", f"**{geometric_mean(speedups):.3g}**")


def starting_up() -> None:
    _header("new process", "FDRS s", "built-in s", "more s")
    cases = [
        ("lasso, 20 entries", "cp.norm1(x)", 20),
        ("total variation, 20 entries", "cp.tv(x)", 20),
        ("total variation, 60,000 entries", "cp.tv(x)", 60_000),
    ]
    for name, penalty, size in cases:
        ours, theirs = growth.new_process(penalty, size)
        _row(name, ours, theirs, ours - theirs)


def chart(races: dict[str, list[Race]], path: str) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        figsize=(7, 0.22 * sum(map(len, races.values())) + 1), layout="constrained"
    )
    for suite, results in races.items():
        results = sorted(results, key=lambda result: -result.speedup)
        bars = axes.barh(
            [r.name for r in results], [r.speedup - 1 for r in results], left=1, label=suite
        )
        axes.bar_label(
            bars,
            [f"{float(f'{r.speedup:.2g}'):g}× {r.peer.solver}" for r in results],
            padding=3,
            fontsize=7,
        )
    axes.set(xscale="log", xlabel="the quickest correct general solver's time over FDRS's")
    axes.use_sticky_edges = False
    axes.margins(x=0.21, y=0.01)
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=8)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


OTHERS = {
    "growth": with_more_data,
    "start-up": starting_up,
    "specialists": against_specialists,
    "again": solving_again,
    "small": small_problems,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join([*SUITES, *OTHERS])}; all by default"
    )
    parser.add_argument("--search", action="store_true", help="try every peer on every model")
    parser.add_argument("--chart", metavar="PATH", help="save the speed-ups as a picture")
    args = parser.parse_args()
    if unknown := set(args.parts) - {*SUITES, *OTHERS}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    wanted = args.parts or [*SUITES, *OTHERS]
    results = {suite: against_peers(suite, args.search) for suite in SUITES if suite in wanted}
    for name, run in OTHERS.items():
        if name in wanted:
            run()
    if args.chart:
        chart(results, args.chart)
