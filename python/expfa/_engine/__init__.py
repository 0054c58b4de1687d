"""The numerical machinery that solvers and fitted models share."""
