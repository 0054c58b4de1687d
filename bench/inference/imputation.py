"""Medians and 90% intervals for hidden entries of three real count tables."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from expfa import EFM, select_rank

TABLES = ("tables/barents", "tables/oaks", "models/ants")


def hide_a_tenth(truth: np.ndarray, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(truth.shape) < 0.1, np.nan, truth)


def judge(truth: np.ndarray, family: str, rank: int | None, splits: int) -> np.ndarray:
    """The error of our medians, that of the columns' medians, and the intervals' coverage.

    With no rank, BIC chooses one up to 3 on the first split.
    """
    rank = rank or select_rank(hide_a_tenth(truth, 0), family, 3, "bic").rank
    rows = []
    for seed in range(splits):
        X = hide_a_tenth(truth, seed)
        model = EFM(rank, family=family).fit(X)
        low, median, high = (model.impute(X, quantile=level) for level in (0.05, 0.5, 0.95))
        errors = [np.abs(guess - truth) for guess in (median, np.nanmedian(X, axis=0))]
        rows.append(
            [one[np.isnan(X)].mean() for one in (*errors, (low <= truth) & (truth <= high))]
        )
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tables/ and models/")
    parser.add_argument("--splits", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in TABLES:
        truth = pd.read_csv(arguments.data / f"{name}.csv").to_numpy(float)
        for family, rank in ("negative_binomial", None), ("negative_binomial", 2), ("poisson", 2):
            found = judge(truth, family, rank, arguments.splits)
            ours, columns, coverage = found.mean(axis=0)
            print(
                f"{name:15} {family:18} rank {rank or 'by BIC':<6} error {ours:.4g}, of column "
                f"medians {columns:.4g}; better in {np.sum(found[:, 0] < found[:, 1])} of "
                f"{len(found)}; coverage {coverage:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
