"""The default fits of real tables."""
