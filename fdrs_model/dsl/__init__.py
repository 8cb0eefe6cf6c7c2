"""What users write beyond CVXPY: role markers, their own atoms, operators."""
