"""Information criteria, standard errors and the summary."""
