"""Minimizing a convex function along a ray, from its derivative."""

from collections.abc import Callable

FLAT = 1e-3  # the derivative, relative to the first, at which the minimum counts as found
MOST_EVALUATIONS = 40
LONGEST = 1e3


def minimize_along(derivative: Callable[[float], float], descent: float) -> float:
    """A root of the nondecreasing `derivative`, which is `descent` < 0 at zero."""
    low, low_slope, high, high_slope = 0.0, descent, float("inf"), 0.0
    older: tuple[float, float] | None = None  # the high end before this one
    t, same_side = 1.0, 0
    for _ in range(MOST_EVALUATIONS):
        slope = derivative(t)
        if abs(slope) <= -FLAT * descent:
            return t
        if slope < 0:
            low, low_slope, same_side = t, slope, min(same_side, 0) - 1
        else:
            older = (high, high_slope) if high < float("inf") else None
            high, high_slope, same_side = t, slope, max(same_side, 0) + 1
        if high == float("inf"):
            if t >= LONGEST:
                return t
            t *= min(10.0, descent / min(descent - slope, -1e-300))
            continue
        if high - low <= 1e-12 * high:
            break
        t = low + (high - low) * low_slope / (low_slope - high_slope)
        # The derivative steepens at each bound that is crossed, so a chord falls far short, while
        # a secant through two points beyond the root lands on it once they share a piece.
        if older is not None and older[1] > high_slope:
            beyond = high - high_slope * (older[0] - high) / (older[1] - high_slope)
            t = beyond if low < beyond < high else t
        elif same_side < 0:
            t = (t * high) ** 0.5
        if not low < t < high or abs(same_side) > 5:
            t = (low * high) ** 0.5 if low else high / 10
    return low or t
