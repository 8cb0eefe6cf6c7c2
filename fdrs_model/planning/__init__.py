"""From a Model to a splitting: rewrites, scaling and the choice of route."""
