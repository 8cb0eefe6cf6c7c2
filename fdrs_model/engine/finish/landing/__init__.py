"""Multiplier steps, which land exactly on kinks and bounds and continue from a warm start."""
