"""Convex functions and sets, one family a file."""
