"""Measures FDRS. With no arguments, it prints the tables of docs/performance.md.

python -m benchmarks --list                       # every model, field and tag
python -m benchmarks lasso finance hard           # by name, field or tag: a table for each
python -m benchmarks finance+hard                 # the models that answer to both
python -m benchmarks lasso --runner specialists   # another comparison
"""

import argparse

from benchmarks.model import TAGS, Model
from benchmarks.options import Options
from benchmarks.registry import MODELS, Groups, members, select
from benchmarks.runners import (
    batches,
    by_hand,
    growth,
    loops,
    peers,
    resolves,
    specialists,
    start_up,
)
from benchmarks.tables import Table

# In the order that they run. Those that fork come first: a fork after a solve here may hang.
RUNNERS = {
    "peers": peers,
    "growth": growth,
    "batches": batches,
    "start-up": start_up,
    "by-hand": by_hand,
    "specialists": specialists,
    "resolves": resolves,
    "loops": loops,
}
USUAL_RUNNERS = ("peers", "resolves", "loops")  # one of them takes each model
# With no choice of models, these are the tables of `peers`. Other runners get all that they take.
PUBLISHED = (
    "real",
    "classic",
    "varied+tuned",
    "varied+held-out",
    "stress",
    "hard",
    "planning",
    "peer-favoured",
    "integer",
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("choices", nargs="*", metavar="MODELS", help="names, fields or tags")
    parser.add_argument("--runner", action="append", choices=RUNNERS, help="may be repeated")
    parser.add_argument("--list", action="store_true", help="list the models, and measure nothing")
    parser.add_argument("--size", type=float, default=1.0, help="a share of the measured size")
    parser.add_argument("--search", action="store_true", help="try every peer on every model")
    parser.add_argument("--chart", metavar="PATH", help="save the speed-ups as a picture")
    return parser


def _list(models: list[Model]) -> None:
    table = Table("model", "field", "tags", "peer")
    for model in models:
        table.row(model.name, model.field, ", ".join(sorted(model.tags)), model.peer or "")
    table = Table("tag", "the model")
    for tag, meaning in TAGS.items():
        table.row(tag, meaning)


def _groups(runner: str, chosen: Groups) -> Groups:
    if not chosen and runner == "peers":
        chosen = {choice: select(choice) for choice in PUBLISHED}
    offered = chosen or {"all": list(MODELS.values())}
    taken = {name: list(filter(RUNNERS[runner].takes, own)) for name, own in offered.items()}
    return {name: models for name, models in taken.items() if models}


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    try:
        chosen = {choice: select(choice) for choice in args.choices}
    except ValueError as error:
        parser.error(str(error))
    if args.list:
        _list(members(chosen) if chosen else list(MODELS.values()))
        return
    wanted = args.runner or (USUAL_RUNNERS if chosen else RUNNERS)
    work = {name: _groups(name, chosen) for name in RUNNERS if name in wanted}
    if idle := [name for name in chosen if not any(name in groups for groups in work.values())]:
        parser.error(f"no model of {', '.join(idle)} suits {' or '.join(work)}")
    if args.chart and not work.get("peers"):
        parser.error("--chart needs models for the runner peers")
    for name, groups in work.items():
        if groups or name in ("start-up", "batches"):  # which have jobs of their own
            RUNNERS[name].run(groups, Options(args.size, args.search, args.chart))


if __name__ == "__main__":
    main()
