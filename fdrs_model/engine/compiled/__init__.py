"""The engine that runs the lifted route, the interior steps and the stopping test in `core/`."""
