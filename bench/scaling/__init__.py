"""How EFM scales with threads, rank, rows and columns, and to data on disk and on Dask."""
