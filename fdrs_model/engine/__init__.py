"""The iteration, its acceleration, stopping, certificates and the polish."""
