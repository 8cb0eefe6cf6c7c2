"""Whether a point is optimal, or proves that there is no solution."""
