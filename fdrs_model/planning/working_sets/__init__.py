"""Solving for the few variables that are off their kinks and bounds, the rest held fixed."""
