"""The summary of a fit, and its tables of estimates."""
