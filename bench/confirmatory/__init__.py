"""The cost of CFA."""
