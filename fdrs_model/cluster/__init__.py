"""All of Dask, behind the interfaces in `dsl/remote.py` and `functions/remote.py`."""
