"""Rewrites of a Model, each beside its inverse."""
