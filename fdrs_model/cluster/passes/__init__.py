"""Matrices whose rows stay in Dask's blocks. Dask is imported only once one is used."""
