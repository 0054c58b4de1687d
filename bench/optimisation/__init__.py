"""Wang and Carvalho's comparison of solvers, in their section 4.1."""
