"""The four studies of Wang and Carvalho. Each module's `run` prints tables and draws a figure."""
