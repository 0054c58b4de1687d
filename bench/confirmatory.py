"""CFA beside lavaan, and alone on the models that lavaan cannot fit by likelihood.

Both sides run on one thread, from a data frame in memory, and compute standard errors.
"""

import argparse
import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from expfa import CFA

ROUNDS = 3
ABILITIES = {
    "visual": ["x1", "x2", "x3"],
    "textual": ["x4", "x5", "x6"],
    "speed": ["x7", "x8", "x9"],
}
TRAITS = {letter: [f"{letter}{k}" for k in range(1, 6)] for letter in "ACENO"}


def median_seconds(job: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def beside_lavaan(
    name: str, path: Path, factors: dict[str, list[str]], kind: str, repeats: int
) -> None:
    table = pd.read_csv(path)
    X = table[[column for columns in factors.values() for column in columns]]
    rows = {"groups": table[kind]} if kind in table else {}
    syntax = "\n".join(f"{factor} =~ {' + '.join(columns)}" for factor, columns in factors.items())
    command = ["Rscript", Path(__file__).with_suffix(".R"), path, syntax, str(repeats), kind]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    model = CFA(factors, n_threads=1)

    def job() -> None:
        model.fit(X, **rows).standard_errors(X, **rows)

    job()
    times = []
    for _ in range(ROUNDS):
        done = subprocess.run(command, env=one_thread, capture_output=True, text=True, check=True)
        *seconds, theirs = map(float, done.stdout.split())
        times.append([median_seconds(job, repeats), *seconds])
    ours, *lavaan = np.transpose(times)
    gain = model.score_samples(X, **rows).sum() - theirs
    print(f"{name}: {1e3 * np.median(ours):.1f} ms, log-likelihood {gain:+.4f}")
    for label, own in zip(("without its test of fit", "as it is by default"), lavaan, strict=True):
        ratios = own / ours
        print(
            f"  lavaan {label}: {1e3 * np.median(own):.0f} ms, a ratio of "
            f"{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})",
            flush=True,
        )


def alone(name: str, model: CFA, X: Any, repeats: int = ROUNDS) -> None:
    seconds = median_seconds(lambda: model.fit(X), repeats)
    print(f"{name}: {seconds:.2f} s, converged {model.converged_} in {model.n_iter_}", flush=True)


def million(rows: int = 1_000_000) -> None:
    """Five-point answers to 100 items, ten to each of ten factors that correlate 0.3."""
    rng, correlation = np.random.default_rng(0), 0.3 + 0.7 * np.eye(10)
    loadings, cuts = rng.uniform(1, 2, 100), np.sort(rng.normal(0, 1.5, (100, 4)))
    scores = rng.multivariate_normal(np.zeros(10), correlation, rows)
    X = np.empty((rows, 100), np.uint8)
    for j in range(100):
        X[:, j] = np.searchsorted(
            cuts[j], loadings[j] * scores[:, j // 10] + rng.logistic(size=rows)
        )
    model = CFA({k: range(10 * k, 10 * k + 10) for k in range(10)}, family="ordinal", n_threads=1)
    alone(f"{rows:,} people", model, X, 1)
    print(
        f"  largest errors: loadings {np.abs(model.components_.sum(axis=0) - loadings).max():.3f}, "
        f"correlations {np.abs(model.factor_correlation_ - correlation).max():.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder with bfi.csv and models/")
    parser.add_argument("--parts", nargs="+", default=["lavaan", "items", "million"])
    arguments = parser.parse_args()
    folder, pupils = arguments.data, arguments.data / "models" / "holzinger.csv"
    if "lavaan" in arguments.parts:
        beside_lavaan("Three abilities", pupils, ABILITIES, "plain", 15)
        beside_lavaan("Two schools, scalar", pupils, ABILITIES, "school", 9)
        beside_lavaan("Five traits, missing answers", folder / "bfi.csv", TRAITS, "missing", 3)
    if "items" in arguments.parts:
        answers = pd.read_csv(folder / "bfi.csv")
        alone("Five traits, ordinal", CFA(TRAITS, family="ordinal", n_threads=1), answers)
        cases = json.loads((folder / "models" / "reference-models.json").read_text())["cases"]
        specific = np.array(cases["sat12_bifactor"]["specific"])
        factors = {"general": range(32)} | {k: np.flatnonzero(specific == k) for k in (1, 2, 3)}
        model = CFA(
            factors, family="bernoulli", correlated=False, loading_prior_sd=None, n_threads=1
        )
        alone("Bifactor, 32 binary items", model, pd.read_csv(folder / "models" / "sat12.csv"))
    if "million" in arguments.parts:
        million()


if __name__ == "__main__":
    main()
