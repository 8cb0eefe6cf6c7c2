"""A benchmark model: what builds it, and the words by which it is chosen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

NOBODY = "none"  # the peer of a model that no general solver gets right

TAGS = {
    "real": "has real data, in raw units",
    "generated": "has random data; this is every model that is not `real`",
    "large": "has generated data of a size that takes general solvers up to half a minute",
    "small": "is a loop of problems that take milliseconds",
    "loop": "yields many problems: new ones, or one whose parameters change",
    "classic": "is a textbook model in its usual spelling",
    "varied": "is a less common model, or a common one in another spelling",
    "stress": "is mostly one kind of work, such as a factor that fills in or very many rows",
    "hard": "makes first-order steps crawl, by ties, long chains, curved cones or mixed units",
    "planning": "is a sparse plan in raw units, with stores, masks or very uneven costs",
    "peer-favoured": "is of a kind on which a built-in solver is as quick, or quicker",
    "integer": "has integer or boolean variables",
    "wide": "restores a picture, and is too large to factorize",
    "held-out": "was kept out of the solver's tuning",
    "tuned": "could be seen in tuning; this is every model that is not `held-out`",
}


@dataclass(frozen=True)
class Model:
    """`build(rng, size)` returns a fresh problem. Size 1 is measured, and less is a smaller one.

    For a loop, `build(rng)` yields problems.
    """

    name: str
    field: str
    tags: frozenset[str]
    build: Callable[..., Any]
    peer: str | None  # the quickest general solver known to get it right

    @property
    def words(self) -> frozenset[str]:
        return self.tags | {self.name, self.field}


def model(*tags: str, peer: str | None = None) -> Callable[[Callable[..., Any]], Model]:
    """Makes a builder a model, whose field is the name of its file."""
    if unknown := set(tags) - set(TAGS):
        raise ValueError(f"no such tag: {', '.join(sorted(unknown))}")
    implied = {"generated": "real" not in tags, "tuned": "held-out" not in tags}
    every = frozenset(tags) | {tag for tag, holds in implied.items() if holds}
    return lambda build: Model(
        build.__name__, build.__module__.rpartition(".")[2], every, build, peer
    )
