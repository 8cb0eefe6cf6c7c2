"""Interior-point steps on a Program's own terms."""
