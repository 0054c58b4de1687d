"""`CountPCA`. docs/count-pca.md describes the method."""
