"""Ways to measure, one a file.

Each has `takes(model)`, `run(groups, options)` and a row in `RUNNERS`, but for `on_dask`: its data
are on a cluster or on disk, and it has a command of its own.
"""
