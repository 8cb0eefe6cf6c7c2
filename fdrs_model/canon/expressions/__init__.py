"""What CVXPY's expression trees hold: their parts, names, curvature and values."""
