"""Personality items with a tenth of the answers hidden: the ordinal model beside the Gaussian."""

import numpy as np
import pandas as pd
from harness import DATA
from harness.manual import Results, Table

from expfa import EFM

TRAITS, MASKS = 5, 3


def recovered_items(model: EFM) -> int:
    """Items whose largest loading is on the factor that their trait, and no other, prefers."""
    factors = np.abs(model.components_).argmax(axis=0).reshape(TRAITS, -1)
    preferred = np.array([np.bincount(trait).argmax() for trait in factors])
    alone = np.bincount(preferred)[preferred] == 1
    return int(np.sum(factors[alone] == preferred[alone, None]))


def run() -> Results:
    answers = pd.read_csv(DATA / "bfi.csv").to_numpy()
    draws = [np.random.default_rng(seed).random(answers.shape) for seed in range(MASKS)]
    tables = [np.where(draw < 0.1, np.nan, answers) for draw in draws]

    def error(X: np.ndarray, guess: np.ndarray) -> float:
        return float(np.sqrt(np.nanmean((guess - answers)[np.isnan(X)] ** 2)))

    rows = []
    for family in ("ordinal", "gaussian"):
        models = [EFM(TRAITS, family=family, rotation="oblimin").fit(X) for X in tables]
        errors = [error(X, model.impute(X)) for X, model in zip(tables, models, strict=True)]
        rows.append([family.capitalize(), *errors, f"{min(map(recovered_items, models))} of 25"])
    rows.append(["Column mean", *(error(X, np.nanmean(X, axis=0)) for X in tables), ""])
    header = ["Model", *(f"Error, mask {k + 1}" for k in range(MASKS)), "Items on their own trait"]
    yield Table("inference-bfi", header, rows)
