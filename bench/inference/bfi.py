"""Personality items with a tenth of the answers hidden: the ordinal model beside the Gaussian."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from expfa import EFM

TRAITS = 5


def recovered_items(model: EFM) -> int:
    """Items whose largest loading is on the factor that their trait, and no other, prefers."""
    factors = np.abs(model.components_).argmax(axis=0).reshape(TRAITS, -1)
    preferred = np.array([np.bincount(trait).argmax() for trait in factors])
    alone = np.bincount(preferred)[preferred] == 1
    return int(np.sum(factors[alone] == preferred[alone, None]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder with bfi.csv")
    parser.add_argument("--replicates", type=int, default=3)
    args = parser.parse_args()
    answers, records = pd.read_csv(args.data / "bfi.csv").to_numpy(), []
    for seed in range(args.replicates):
        hidden = (np.random.default_rng(seed).random(answers.shape) < 0.1) & ~np.isnan(answers)
        X = np.where(hidden, np.nan, answers)
        errors = (np.nanmean(X, axis=0) - answers)[hidden]
        records.append(("column mean", seed, np.sqrt(np.mean(errors**2)), np.nan))
        for family in ("gaussian", "ordinal"):
            model = EFM(TRAITS, family=family, rotation="oblimin").fit(X)
            errors = (model.impute(X) - answers)[hidden]
            records.append((family, seed, np.sqrt(np.mean(errors**2)), recovered_items(model)))
    table = pd.DataFrame(records, columns=["model", "seed", "RMSE", "items on their trait"])
    print(table.round(4).to_string(index=False))
    print(table.drop(columns="seed").groupby("model").mean().round(4))


if __name__ == "__main__":
    main()
