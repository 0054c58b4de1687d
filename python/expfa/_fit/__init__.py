"""From checked data to estimates: the pipeline, starts, search and finish."""
