"""Algorithm 1 as the paper prints it."""
