"""The lifted route with part of z on Dask's workers."""
