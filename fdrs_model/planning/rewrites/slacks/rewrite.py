"""Taking the slacks out of a model, if it has enough to matter."""

import numpy as np

from fdrs_model.linear.arrays import Indices, Mask
from fdrs_model.planning.model import Model, Restore
from fdrs_model.planning.rewrites.memory import Memory
from fdrs_model.planning.rewrites.slacks.definitions import Definitions
from fdrs_model.planning.rewrites.slacks.epigraphs import Epigraphs
from fdrs_model.planning.rewrites.slacks.uses import Uses

FEWEST = 20
LEAST_SHARE = 0.1  # of the variables
MOST_PASSES = 4


def without_slacks(
    model: Model, memory: Memory, whole: Mask | None = None
) -> tuple[Model, list[Restore], Indices]:
    """The smaller model, the steps back from it, and which of the variables it has kept."""
    steps: list[Restore] = []
    kept = np.arange(model.size)
    for turn in range(MOST_PASSES):
        enough = max(FEWEST, LEAST_SHARE * model.size)
        if model.size <= enough:
            break
        # Only a search that found nothing is remembered, and to skip one is never wrong.
        outline = model.outline
        if memory.holds(("no slacks", turn), outline) or not (uses := Uses(model)).constraints:
            break
        if whole is not None:
            uses.loose = uses.loose & ~whole[kept]
        for kind in (Epigraphs, Definitions):
            slacks = kind(uses)
            if slacks.wanted.sum() >= enough and enough <= slacks.find().sum() < model.size:
                model, restore = slacks.rewritten()
                steps.append(restore)
                kept = kept[~slacks.removed]
                break
        else:
            memory.note(("no slacks", turn), outline)
            break
    return model, steps, kept
