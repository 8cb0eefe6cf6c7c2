"""The keywords of `problem.solve`, which a registered method receives unchecked."""

import difflib
from collections.abc import Iterable
from dataclasses import fields
from functools import lru_cache
from typing import Any

import cvxpy as cp

from fdrs_model.engine.settings import Settings
from fdrs_model.solving.reductions import Grammar

OURS = [field.name for field in fields(Settings)]
GRAMMAR = [field.name for field in fields(Grammar)]
# These steer CVXPY's own compilation or choice of solver. Libraries pass them, and we do neither.
IGNORED = ["solver", "bibtex", "canon_backend", "ignore_dpp", "solver_verbose"]
REFUSED = ["nlp"]
OF_DERIVATIVES = ["requires_grad", "smoothing"]  # which `derivatives/` takes out before a solve
CHECKED = ["enforce_dpp", *REFUSED, *OF_DERIVATIVES]
KNOWN = OURS + GRAMMAR + IGNORED + CHECKED
POSITIONAL = [
    *("solver", "warm_start", "verbose", "bibtex", "gp", "qcp"),
    *("requires_grad", "enforce_dpp", "ignore_dpp", "canon_backend", "nlp"),
]
OF_CVXPY = POSITIONAL + GRAMMAR  # these mean the same whichever solver runs
OTHER_SPELLINGS = {
    "tol": "eps_rel",
    "eps": "eps_rel",
    "rho": "step",
    "alpha": "relaxation",
    "timeout": "time_limit",
}
_settings = lru_cache(maxsize=16, typed=True)(Settings)  # a loop validates its options once
DEFAULTS = Settings(), Grammar()


def by_keyword(args: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    if not args:
        return options
    if len(args) > len(POSITIONAL):
        raise TypeError(f"solve() takes at most {len(POSITIONAL)} arguments by position.")
    placed = dict(zip(POSITIONAL, args, strict=False))
    if twice := [name for name in placed if name in options]:
        raise TypeError(f"solve() got multiple values for argument '{twice[0]}'")
    return placed | options


def require_known(options: Iterable[str], known: list[str]) -> None:
    for name in options:
        if name not in known:
            nearest = (
                [OTHER_SPELLINGS[name]]
                if name in OTHER_SPELLINGS
                else difflib.get_close_matches(name, known, 1, 0.5)
            )
            hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
            raise ValueError(
                f"FDRS has no option {name!r}. {hint}Its options are {', '.join(OURS)}."
            )


def parse(
    problem: cp.Problem, args: tuple[Any, ...], options: dict[str, Any]
) -> tuple[Settings, Grammar]:
    if not (args or options):
        return DEFAULTS
    options = by_keyword(args, options)
    require_known(options, KNOWN)
    grammar = Grammar(**{name: options[name] for name in GRAMMAR if name in options})
    if grammar.gp and grammar.qcp:
        raise ValueError("At most one of `gp` and `qcp` can be True.")
    for name in REFUSED:
        if options.get(name):
            raise ValueError(f"FDRS does not support {name}=True. Use a built-in solver for that.")
    if options.get("enforce_dpp") and not problem.is_dpp("dgp" if grammar.gp else "dcp"):
        raise cp.error.DPPError("The problem is not DPP, and enforce_dpp=True asks that it be.")
    own = {name: value for name, value in options.items() if name in OURS}
    plain = all(type(value) in (bool, int, float) for value in own.values())
    return (_settings if plain else Settings)(**own), grammar
