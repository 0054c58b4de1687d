"""Medians and 90% intervals for hidden entries of three real count tables."""

import numpy as np
import pandas as pd
from harness import DATA
from harness.manual import Results, Table

from expfa import EFM, select_rank

TABLES = ("tables/barents", "tables/oaks", "models/ants")
SPLITS = 10


def hide_a_tenth(truth: np.ndarray, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(truth.shape) < 0.1, np.nan, truth)


def rank_by_bic(truth: np.ndarray, family: str) -> int:
    """Up to 3, on the first split."""
    return select_rank(hide_a_tenth(truth, 0), family, 3, "bic").rank


def judge(truth: np.ndarray, family: str, rank: int, splits: int) -> np.ndarray:
    """The error of our medians, that of the columns' medians, and the intervals' coverage."""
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


def run() -> Results:
    rows = []
    for name in TABLES:
        truth = pd.read_csv(DATA / f"{name}.csv").to_numpy(float)
        chosen = "negative_binomial", rank_by_bic(truth, "negative_binomial")
        for model in dict.fromkeys([chosen, ("negative_binomial", 2), ("poisson", 2)]):
            found = judge(truth, *model, SPLITS)
            ours, columns, coverage = found.mean(axis=0)
            wins = f"{np.sum(found[:, 0] < found[:, 1])} of {SPLITS}"
            setting = f"`{model[0]}`", f"{model[1]}" + ", by BIC" * (model == chosen)
            rows.append([name.partition("/")[2], *setting, ours, columns, wins, f"{coverage:.0%}"])
    header = ["Table", "Family", "Rank", "Error", "Of column medians", "Better in"]
    yield Table("inference-imputation", [*header, "90% intervals cover"], rows, 2)
