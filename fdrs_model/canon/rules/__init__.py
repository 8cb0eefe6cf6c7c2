"""One rule for each atom and constraint that is not affine."""
