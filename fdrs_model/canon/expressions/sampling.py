"""Which of many constraints an audit evaluates."""

from typing import TypeVar

SAMPLED = 32  # constraints; those of a loop are all read alike
SPREAD = 0.618  # steps of this share of a list fall in with no loop's period

Part = TypeVar("Part")


def sampled(parts: list[Part]) -> list[Part]:
    if len(parts) <= SAMPLED:
        return parts
    return [parts[int(k * SPREAD % 1 * len(parts))] for k in range(SAMPLED)]
