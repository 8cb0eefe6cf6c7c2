"""A seed's case: a kind of model, and a change that it goes through."""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import fdrs_model  # noqa: F401
from tests.generator.changes import CHANGES
from tests.generator.kinds import borderline, far_optima, general, rays, structured
from tests.generator.writer import Writer

LIMITS = {"max_iters": 3000}


def _no_objective(writer):
    return writer.pick([general.feasibility, general.feasibility, borderline.lyapunov])(writer)


# What writes each kind, and its percentage of the seeds.
KINDS = {
    "general": (general.general, 36),
    "no-objective": (_no_objective, 11),
    "just-feasible": (borderline.just_feasible, 15),
    "just-infeasible": (borderline.just_infeasible, 15),
    "unbounded": (rays.unbounded, 9),
    "far-optimum": (far_optima.far_optimum, 4),
    "structured": (structured.structured, 8),
    "large": (structured.large, 2),
}
CHANGE_TURNS = [*CHANGES, "shifted", "shifted", "fed-back"]
# These take the answer to be near 1, or need an answer.
UNSUITED = {
    "far-optimum": ("shifted", "fed-back"),
    "just-infeasible": ("fed-back",),
    "unbounded": ("fed-back",),
}


@contextmanager
def quiet():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True)
class Case:
    seed: int
    kind: str
    change: str

    @classmethod
    def of(cls, seed, kind=None, change=None):
        """The seed chooses whichever is not given."""
        rng = np.random.default_rng([seed, 3])
        drawn = str(rng.choice(list(KINDS), p=[share / 100 for _, share in KINDS.values()]))
        kind = kind or drawn
        suited = [turn for turn in CHANGE_TURNS if turn not in UNSUITED.get(kind, ())]
        return cls(seed, kind, change or suited[seed % len(suited)])

    def natural(self):
        with quiet():
            return KINDS[self.kind][0](Writer(self.seed))

    def prepared(self, natural=None, **options):
        """The model as a user wrote it, just before the solve that is judged."""
        like, change = natural or self.natural(), self.change
        with quiet():
            writer = Writer(self.seed, like, change == "rescaled", change == "shifted")
            model = KINDS[self.kind][0](writer)
            CHANGES[change](model, np.random.default_rng([self.seed, 2]), LIMITS | options)
        return model

    def __str__(self):
        return f"seed {self.seed} ({self.kind}, {self.change})"
