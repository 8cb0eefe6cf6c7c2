"""Reading expressions that hold Dask arrays, without fetching a row."""
