"""Sums over rows that stay on Dask's workers."""
