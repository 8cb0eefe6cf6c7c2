"""What is said of an unbounded problem: which variables run away, and in which direction."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from fdrs_model.canon.expressions.naming import describe
from fdrs_model.reports.indices import listed

MOST_VARIABLES = 10
WHY = "the objective improves without end as these move together: a limit or a cost is missing"


def moving(variables: list[Any], ray: dict[int, Any]) -> dict[Any, Any] | None:
    """The variables that move, the fastest first, with a largest rate of one."""
    own = {leaf: ray[leaf.id] for leaf in variables if leaf.size and leaf.id in ray}
    speeds = {leaf: _speed(rates) for leaf, rates in own.items()}
    order = sorted((leaf for leaf in own if speeds[leaf]), key=lambda leaf: -speeds[leaf])
    return {leaf: own[leaf] / speeds[order[0]] for leaf in order} or None


def _speed(rates: Any) -> float:
    return float(np.abs(rates.diagonal() if sp.issparse(rates) else rates).max())


def notes(ray: dict[Any, Any], is_geometric: bool) -> tuple[tuple[str, str], ...]:
    lines = [("why", WHY)]
    for leaf, rates in list(ray.items())[:MOST_VARIABLES]:
        lines.append(("runs away", f"{describe(leaf)} {_directions(rates, is_geometric)}"))
    if (more := len(ray) - MOST_VARIABLES) > 0:
        lines.append(("runs away", f"and {more:,} more, which the result's .ray holds"))
    return tuple(lines)


def _directions(rates: Any, is_geometric: bool) -> str:
    if sp.issparse(rates):
        return f"on its diagonal {_directions(rates.diagonal(), is_geometric)}"
    if np.iscomplexobj(rates):
        return _where("grows in magnitude", rates != 0)
    ways = ("rises", rates > 0), ("falls to zero" if is_geometric else "falls", rates < 0)
    return "; ".join(_where(verb, entries) for verb, entries in ways if entries.any())


def _where(verb: str, entries: Any) -> str:
    if entries.all():
        return verb + f" in all {entries.size:,} entries" * (entries.size > 1)
    places = np.argwhere(entries).tolist()
    return f"{verb} at {listed([p[0] if len(p) == 1 else tuple(p) for p in places])}"
