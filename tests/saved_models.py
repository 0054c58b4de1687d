"""The tables behind the files in tests/data, and the script that writes those of a new version.

A file is never written again: a new format version gets a new folder.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from expfa import DMF, EFM, CountPCA, families, solvers

ROWS = np.arange(60)


def _pattern(column, levels):
    """Whole numbers that share two trends, and do not depend on any random generator."""
    trends = (ROWS % 7) * (column % 3) + (ROWS % 5) * (column % 2)
    return np.minimum((trends + (ROWS * (column + 3) ** 2 % 11)) * levels // 22, levels - 1)


def survey():
    grades = ["low", "middle", "high"]
    X = pd.DataFrame(
        {
            "height": _pattern(1, 20) / 4 + ROWS % 4,
            "visits": _pattern(2, 9),
            "smokes": _pattern(3, 2),
            "grade": pd.Categorical.from_codes(_pattern(4, 3), grades, ordered=True),
            "cost": _pattern(5, 12) * 1.5,
            "calls": _pattern(7, 15),
        }
    )
    site = np.array(["north", "süd", "west"])[ROWS % 3]
    covariates = pd.DataFrame({"age": 20 + ROWS % 13, "site": site})
    return X, {"covariates": covariates, "offset": ROWS % 4 / 10}


def counts():
    return np.column_stack([_pattern(column, 12) for column in range(8)]), {}


def models():
    family = {
        "height": "gaussian",
        "visits": families.NegativeBinomial(dispersion=0.2),
        "smokes": families.Binomial(link="probit"),
        "grade": "auto",
        "cost": families.Tweedie(1.5),
        "calls": families.Quasi(families.Poisson(), dispersion="shared"),
    }
    solver = solvers.Variational("full")
    return {
        "efm": (EFM(2, family=family, solver=solver, rotation="promax", n_init=1), survey()),
        "dmf": (DMF(2, family="poisson", size_factors="total", penalty=0.5), counts()),
        "learned": (EFM(2, family="poisson", loading_prior_sd="learned", n_init=1), counts()),
        "count_pca": (CountPCA(2), counts()),
    }


def pinned_results(model, X, data):
    """The first rows' scores and means."""
    scores = model.transform(X, **data)
    is_embedding = isinstance(model, CountPCA)
    means = model.denoise(X, **data) if is_embedding else model.inverse_transform(scores, **data)
    return np.hstack([scores, means])[:8]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    for name, (model, (X, data)) in models().items():
        model.fit(X, **data).save(folder / f"{name}.npz")
        np.savetxt(folder / f"{name}-expected.txt", pinned_results(model, X, data), "%.9g")
