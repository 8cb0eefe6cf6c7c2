"""Parts of a problem that are read once with symbols for their parameters, and then filled in."""
