"""Expressions as affine functions of the variable vector."""
