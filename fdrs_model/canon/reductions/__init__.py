"""Complex and geometric problems as real convex ones, which follow the same parameters."""
