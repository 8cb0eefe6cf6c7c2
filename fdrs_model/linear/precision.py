"""What floating point can tell apart."""

ROUNDING = 1e-14  # of a sum, relative to its terms
LAST_BITS = 4.0  # times the machine's epsilon: a change that a short sum does not round away
NEGLIGIBLE = 1e-13  # a number this small beside its kind may be all rounding, and counts as zero
UNMOVED = 1e-26  # NEGLIGIBLE squared: a squared move this small beside the point says nothing
STRAIGHT = 1e-9  # how nearly a ray must keep each row
POWER_STEPS = 12  # of power iteration, for a largest eigenvalue to within a few percent


class Breakdown(Exception):
    """Rounding or overflow has ended an iteration, far below the stage that will report it."""
