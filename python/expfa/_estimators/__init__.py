"""`EFM`, `CFA`, `DMF` and `CountPCA`."""
