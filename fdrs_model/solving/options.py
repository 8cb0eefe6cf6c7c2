"""The keywords of `problem.solve`, which a registered method receives unchecked."""

import difflib
from dataclasses import fields
from typing import Any

import cvxpy as cp

from fdrs_model.engine.settings import Settings
from fdrs_model.solving.reductions import Grammar

OURS = [field.name for field in fields(Settings)]
GRAMMAR = [field.name for field in fields(Grammar)]
# These steer CVXPY's own compilation or choice of solver. Libraries pass them, and we do neither.
IGNORED = ["solver", "bibtex", "canon_backend", "ignore_dpp", "solver_verbose"]
CHECKED = ["enforce_dpp", "requires_grad", "nlp"]
POSITIONAL = ["solver", "warm_start", "verbose", "bibtex", "gp", "qcp"]
OTHER_SPELLINGS = {
    "tol": "eps_rel",
    "eps": "eps_rel",
    "rho": "step",
    "alpha": "relaxation",
    "timeout": "time_limit",
}


def parse(
    problem: cp.Problem, args: tuple[Any, ...], options: dict[str, Any]
) -> tuple[Settings, Grammar]:
    options = dict(zip(POSITIONAL, args, strict=False)) | options
    known = OURS + GRAMMAR + IGNORED + CHECKED
    for name in options:
        if name not in known:
            nearest = (
                [OTHER_SPELLINGS[name]]
                if name in OTHER_SPELLINGS
                else difflib.get_close_matches(name, known, 1, 0.5)
            )
            hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
            raise ValueError(
                f"FDRS has no option '{name}'. {hint}Its options are {', '.join(OURS)}."
            )
    grammar = Grammar(**{name: options[name] for name in GRAMMAR if name in options})
    if grammar.gp and grammar.qcp:
        raise ValueError("At most one of `gp` and `qcp` can be True.")
    for name in ("requires_grad", "nlp"):
        if options.get(name):
            raise ValueError(f"FDRS does not support {name}=True. Use a built-in solver for that.")
    if options.get("enforce_dpp") and not problem.is_dpp("dgp" if grammar.gp else "dcp"):
        raise cp.error.DPPError("The problem is not DPP, and enforce_dpp=True asks that it be.")
    return Settings(**{name: options[name] for name in OURS if name in options}), grammar
