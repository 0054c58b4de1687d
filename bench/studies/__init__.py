"""The four studies of Wang and Carvalho."""
