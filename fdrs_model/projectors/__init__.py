"""Projections onto V = {(x, Bx)} in a metric, one way of solving the system a file."""
