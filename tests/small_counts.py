"""A small table and a quick model, for tests of input."""

from simulation import estimator, simulate

from expfa import families as f

COUNTS = simulate(f.Poisson(), 70, 9).X
COUNTS.flags.writeable = False


def quick(family="poisson", tol=1e-4):
    return estimator("variational", family=family, tol=tol)
