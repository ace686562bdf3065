"""Whole files, gather by gather or block by block, on one machine or on Dask."""
