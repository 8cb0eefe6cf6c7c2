"""The lifted route, the finish and the stopping test, run by their twins in `core/`."""
