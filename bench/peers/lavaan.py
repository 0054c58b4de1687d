"""lavaan's efa() of binary items: weighted least squares on their tetrachoric correlations."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from . import Fit, Problem


def fit(problem: Problem) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "X.txt"), problem.X, "%d")
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, str(problem.rank)]
        version, seconds, *values = subprocess.check_output(command, text=True).split()
    standardised = np.array(values, float).reshape(problem.rank, -1).T
    # On the scale of the noise, as a logit or probit model has them.
    loadings = standardised / np.sqrt(1 - np.sum(standardised**2, axis=1, keepdims=True))
    return Fit(f"lavaan {version}", float(seconds), loadings)
