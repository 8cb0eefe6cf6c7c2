"""Solve CVXPY models by forward-Douglas-Rachford splitting."""
