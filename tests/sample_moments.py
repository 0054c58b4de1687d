"""Compares a covariance with that of a sample."""

import numpy as np


def assert_matches_sample(covariance, rows):
    centred = rows - rows.mean(axis=0)
    errors = np.sqrt((centred.T**2 @ centred**2 / len(rows) - covariance**2) / len(rows))
    assert np.all(np.abs(np.cov(rows.T) - covariance) < 4.5 * errors)
