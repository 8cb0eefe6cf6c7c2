"""`fm.operator`: linear maps that are known by their products."""
