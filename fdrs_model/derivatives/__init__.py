"""Derivatives of the solution, by the optimality conditions of our own terms."""
