"""Projections onto V, one a file."""
