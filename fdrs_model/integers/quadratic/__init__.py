"""Cheap nodes for quadratic programs: a few pivots each, in the compiled core."""
