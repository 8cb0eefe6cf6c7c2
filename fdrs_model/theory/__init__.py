"""The guarantees of the plain iteration."""
