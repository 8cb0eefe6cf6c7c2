"""CVXPY in and out. All use of its private names is here."""
